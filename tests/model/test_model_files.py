import re
from pathlib import Path

import pytest
from support import ROOT, command

import sweep

SCHAEFER = (ROOT / "models" / "schaefer.toml").read_text()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[parameters]", "[paramters]", "unknown key 'paramters'. Did you mean 'parameters'?"),
        ("initial = 70", "inital = 70", "states.x: unknown key 'inital'. Did you mean 'initial'?"),
        ("x/K", "x/k", "states.x.rate: unknown name 'k'. Did you mean 'K'?"),
        ('"q*E*x"', '"q*E*x + yield"', "is defined by a cycle"),
        ('"q*E*x"', '"q*E*rate(x)"', "is defined by a cycle"),
        ('"p*catch - c*E"', '"rate(E)"', "outputs.net_revenue: rate() takes the name of a state"),
        ("\nc = ", "\nt = ", "parameters.t: 't' is reserved for time. Rename it"),
        ("\nyield = ", "\nstable = ", "outputs.stable: 'stable' is reserved"),
        ("\ncatch = ", "\nK = ", "terms.K: 'K' is already declared in [parameters]"),
        ("\nc = ", '\n"c d" = ', "parameters.c d: is not a name"),
        ("value = 0.71", 'value = "0.71"', "parameters.r.value: must be a number, without quotes"),
        ("value = 0.71", "value = nan", "parameters.r.value: must be a finite number"),
        ("[0, 100]", "[100, 0]", "harvest.controls.E: 100 is not below 0"),
        ('discount = "delta"', 'discount = "delt"', "harvest.discount: 'delt' is not a parameter. Did you mean"),
        ('"r > 0"', '"x > 0"', "requires: 'x' in 'x > 0' is not a parameter"),
        ('"r > 0"', '"r"', "requires: 'r' is not a condition"),
        ("initial = 70", "initial = -1", "states.x.initial: is negative"),
        ('"q*E*x"', "\"q*E*'x'\"", "terms.catch: quoted text"),
        ('"q*E*x"', "q*E*x", "TOML"),
    ],
)
def test_a_mistake_names_its_file_and_key(old, new, message):
    assert old in SCHAEFER
    Path("mine.toml").write_text(SCHAEFER.replace(old, new))
    with pytest.raises(sweep.SweepError, match=f"^mine.toml.*{re.escape(message)}"):
        sweep.Model.load("mine.toml")


def test_terms_that_multiply_past_all_reason_are_refused():
    terms = {"a0": "x"} | {f"a{k}": f"a{k - 1}*(1 + a{k - 1})" for k in range(1, 30)}
    with pytest.raises(sweep.SweepError, match="1,000,000 parts"):
        sweep.Model(states={"x": "a29"}, terms=terms)


def test_too_many_faces_are_refused():
    with pytest.raises(sweep.SweepError, match="4,096 combinations"):
        sweep.equilibria(sweep.Model(states={f"x{k}": f"x{k}*(1 - x{k})" for k in range(13)}))


def test_an_output_may_show_the_term_of_its_name():
    model = sweep.Model(states={"x": "3 - catch"}, terms={"catch": "2*x"}, outputs={"catch": "catch"})
    assert sweep.equilibria(model).to_dict("records") == [{"x": 1.5, "stable": True, "max_real": -2, "catch": 3}]


def test_values_that_break_a_requirement_are_refused():
    with pytest.raises(sweep.SweepError, match=re.escape("requires 'q1*beta1 < 1', but q1 = 0.02, beta1 = 60")):
        sweep.equilibria("reserve", set={"beta1": 60})


def test_samples_that_break_a_requirement_are_invalid():
    results = sweep.run(sweep.Pipeline(model="schaefer", design={"samples": 100}, vary={"r": [-1, 1]})).load()
    assert (results.status == 1 + (results.r <= 0)).all()
    assert (results.x.isnull() == (results.r <= 0)).all()


def test_a_mistake_on_the_command_line_is_one_line():
    done = command("equilibria", "schafer", status=2)
    assert done.stderr == "error: 'schafer' is neither a file nor a shipped model. Did you mean 'schaefer'?\n"
    assert "Did you mean 'K'" in command("equilibria", "schaefer", "--set", "k=3", status=2).stderr
    assert "r=0.5" in command("equilibria", "schaefer", "--set", "r", status=2).stderr


def test_equilibria_as_csv():
    lines = command("equilibria", "schaefer", "--set", "r=0.4", "--set", "K=100", "--format", "csv").stdout.split()
    assert lines[0] == "x,stable,max_real,yield,net_revenue"
    x, stable, *numbers = lines[2].split(",")
    assert stable == "True"
    assert list(map(float, [x, *numbers])) == pytest.approx([50, -0.2, 10, 6.5])


def test_models_lists_and_describes():
    assert list(sweep.models()["name"]) == sorted(path.stem for path in (ROOT / "models").glob("*.toml"))
    assert "r*x*(1 - x/K) - catch" in command("models", "schaefer").stdout


def test_new_writes_files_that_run_and_never_overwrites():
    command("new", "mine", "--in", "here")
    assert sweep.equilibria("here/mine_model.toml").loc["x+y", "x"] == pytest.approx(0.2 / (0.02 * (0.5 - 0.2)))
    assert sweep.Pipeline.load("here/mine.toml").model.name == "mine_model"
    assert "exists" in command("new", "mine", "--in", "here", status=2).stderr
