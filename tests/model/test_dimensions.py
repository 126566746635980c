import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from sweep.model.definition import keeping, with_values
from sweep.model.expression import parse, text_of
from sweep.model.symbolic import Equations

SPECIES = {"species": ["cod", "herring", "sprat"]}
MATRIX = [[1, 0.2, 0], [0.3, 1, 0.2], [0.1, 0.4, 1]]
COMMUNITY = {
    "dimensions": SPECIES,
    "requires": ["r > 0"],
    "parameters": {
        "r": {"over": "species", "value": [0.8, 1.1, 1.2]},
        "A": {"over": ["species", "species"], "value": MATRIX},
        "F": 0.1,
    },
    "states": {
        "x": {"over": "i in species", "rate": "x[i]*(r[i] - sum(A[i, j]*x[j] for j in species))", "initial": 0.2}
    },
    "outputs": {"yield": "F*x[cod]"},
}


def written_out(text, over="a in age"):
    model = sweep.Model(
        dimensions=SPECIES | {"age": {"from": 1, "to": 3}},
        parameters={"N": {"over": "age", "value": 1}, "x": {"over": "species", "value": 1}, "k": 2},
        outputs={"y": {"over": over, "value": text} if over else text},
    )
    return [output.value for output in model.outputs.values()]


def test_every_element_is_an_entry_and_a_zero_of_a_matrix_couples_nothing():
    model = sweep.Model(**COMMUNITY)
    assert model.states["x[cod]"].rate == "x[cod]*(r[cod] - (A[cod,cod]*x[cod] + A[cod,herring]*x[herring]))"
    assert model.values["A[sprat,herring]"] == 0.4
    assert "A[cod,sprat]" not in model.values
    assert model.requires == ("r[cod] > 0", "r[herring] > 0", "r[sprat] > 0")
    assert [state.initial for state in model.states.values()] == [0.2] * 3
    assert "A[cod,sprat]*x[sprat]" in keeping(model, ["A[cod,sprat]"]).states["x[cod]"].rate


@pytest.mark.parametrize(
    ("text", "over", "expected"),
    [
        ("if(a == 1, k, N[a - 1])", "a in age", ["k", "N[1]", "N[2]"]),
        ("N[mod(a, 3) + 1] + (a == 3)*k", "a in age", ["N[2]", "N[3]", "N[1] + k"]),
        ("if(a > 1 and N[a - 1] > k, 1, 0)", "a in age", ["0", "if(N[1] > k, 1, 0)", "if(N[2] > k, 1, 0)"]),
        ("prod(N[b] for b in age if b < a)", "a in age", ["1", "N[1]", "N[1]*N[2]"]),
        ("N*exp(2 - age)", "age", ["N[1]*exp(2 - 1)", "N[2]*exp(2 - 2)", "N[3]*exp(2 - 3)"]),
        ("N/sum(N)", "age", [f"N[{a}]/(N[1] + N[2] + N[3])" for a in (1, 2, 3)]),
        ("sum(x[j] for j in species if j > i)", "i in species", ["x[herring] + x[sprat]", "x[sprat]", "0"]),
        ("if(i == cod, k, x['sprat'])", "i in species", ["k", "x[sprat]", "x[sprat]"]),
        ("max(N[a] for a in age) - mean(k*N)", None, ["max(N[1], N[2], N[3]) - (k*N[1] + k*N[2] + k*N[3])/3"]),
        ("any(N > k)", None, ["N[1] > k or N[2] > k or N[3] > k"]),
        ("0 - 1/N[1] + 0*k/0", None, ["0 - 1/N[1] + 0*k/0"]),
    ],
)
def test_indices_are_worked_out(text, over, expected):
    assert written_out(text, over) == expected


@pytest.mark.parametrize(
    ("text", "over", "message"),
    [
        ("N[a - 1]", "a in age", "outputs.y[1]: N[0] is out of range: age runs from 1 to 3"),
        ("if(k > 1, N[a + 1], 0)", "a in age", "N[4] is out of range"),
        ("x[cood]", None, "Did you mean 'cod'?"),
        ("x[a]", "a in age", "'1' is neither an index here nor a label of species"),
        ("N[k + 1]", None, "may hold only indices and numbers"),
        ("N[a/2]", "a in age", "comes to 0.5"),
        ("N[1, 2]", None, "Write it like N[1]"),
        ("N[1][2]", None, "Write A[i, j]"),
        ("2*N", None, "add them up with sum(N)"),
        ("sum(x for j in species)", "i in species", "Say which"),
        ("k[1]", None, "'k' has no dimension"),
        ("2*i", "i in species", "not a number"),
        ("i == trout", "i in species", "'trout' is not a label of species"),
        ("k*N[k]", "k in age", "both an index and a name"),
        ("sum(N[a] for a in ages)", None, "Did you mean 'age'?"),
        ("sum(N[a] for a in age if N[a] > 1)", None, "may test only indices"),
        ("sum(k)", None, "nothing to run over"),
        ("1", "a of age", "over: must be like"),
    ],
)
def test_a_mistake_in_an_index_has_a_remedy(text, over, message):
    with pytest.raises(sweep.SweepError, match=re.escape(message)):
        written_out(text, over)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"parameters": {"r": {"over": "species", "value": [1, 2]}}}, "has 2 entries, and species has 3"),
        ({"parameters": {"r": {"over": "species", "value": [1, 2, "3"]}}}, "finite numbers"),
        ({"parameters": {"r": {"over": "species"}}}, "is missing"),
        ({"parameters": {"r": [1, 2, 3]}}, "no dimension"),
        ({"parameters": {"A": {"over": "species, species", "value": [1, 2, 3]}}}, "a list for each species"),
        ({"parameters": {"species": 1}}, "also declared"),
        ({"parameters": {"y": {"over": "species", "value": 1}}}, "also declared"),
        ({"dimensions": {"species": ["North Sea"]}}, "cannot be a label"),
        ({"dimensions": {"species": ["cod", "cod"]}}, "repeated"),
        ({"dimensions": {"age": {"from": 3, "to": 1}}}, "must have from 1"),
        ({"dimensions": {"sample": 3}}, "reserved"),
        ({"dimensions": {}, "outputs": {"y": "sum(a for a in age)"}}, "needs [dimensions]"),
    ],
)
def test_a_mistake_in_the_keys_has_a_remedy(keys, message):
    with pytest.raises(sweep.SweepError, match=re.escape(message)):
        sweep.Model(**{"dimensions": SPECIES, "outputs": {"y": "1"}} | keys)


def test_it_is_serialised_as_written():
    model = sweep.Model(**COMMUNITY)
    keys = model.model_dump()
    assert keys["states"] == COMMUNITY["states"]
    assert keys["requires"] == ["r > 0"]
    assert sweep.Model(**keys).states == sweep.Model.model_validate_json(model.model_dump_json()).states == model.states
    assert pickle.loads(pickle.dumps(model)).model_dump() == keys


def test_a_family_or_an_element_can_be_set():
    changes = {"r[cod]": 3, "r": 2, "A[cod, sprat]": 0.5, "A[cod,cod]": 0, "x_initial[sprat]": 1}
    model = sweep.Model(**with_values(sweep.Model(**COMMUNITY), changes).model_dump())
    assert [model.values[f"r[{i}]"] for i in SPECIES["species"]] == [3, 2, 2]
    assert [model.values[f"A[cod,{j}]"] for j in SPECIES["species"]] == [0, 0.2, 0.5]
    assert [state.initial for state in model.states.values()] == [0.2, 0.2, 1]


def test_values_from_formulas_labels_and_arrays_and_indexed_controls_maps_and_noise():
    model = sweep.Model(
        dimensions={"age": range(3), "sex": ["f", "m"]},
        parameters={
            "w": {"over": "a in age", "value": "2^a"},
            "F": {"over": "sex", "value": pd.Series({"m": 0.1, "f": 0.2})},
            "M": {"over": ["age", "sex"], "value": np.arange(1, 7).reshape(3, 2)},
        },
        noise={"e": {"over": "sex", "sd": "F/2"}},
        states={"N": {"over": "a in age, s in sex", "next": "N*exp(e - M - F)", "initial": "10*(a + 1)"}},
        harvest={"controls": {"F[m]": [0, 2], "F": [0, 1]}},
    )
    assert (model.values["w[2]"], model.values["F[f]"], model.values["M[2,f]"]) == (4, 0.2, 5)
    assert (model.states["N[1,m]"].next, model.states["N[1,m]"].initial) == ("N[1,m]*exp(e[m] - M[1,m] - F[m])", 20)
    assert model.noise["e[m]"].sd == "F[m]/2"
    assert model.harvest.controls == {"F[f]": (0, 1), "F[m]": (0, 2)}


def test_a_running_product_may_be_as_long_as_its_dimension():
    model = sweep.Model(
        dimensions={"age": 200},
        parameters={"M": 0.01},
        terms={"l": {"over": "a in age", "value": "if(a == 1, 1, exp(-M)*l[a - 1])"}},
        outputs={"n": {"over": "a in age", "value": "if(a == 1, 1, n[a - 1] + l[a])"}},
    )
    equations = Equations(model)
    total = equations.expression("n[200]").subs(equations.symbols["M"], 0.01)
    assert float(total) == pytest.approx(np.expm1(-2) / np.expm1(-0.01))


def test_elements_and_their_lookalikes_have_symbols_of_their_own():
    model = sweep.Model(
        dimensions={"d": ["a_b", "a"], "e": ["b"]},
        parameters={"x": {"over": "d", "value": 1}, "x_a": {"over": "e", "value": 1}, "x_a_b": 1},
        outputs={"y": "1"},
    )
    names = [symbol.name for symbol in Equations(model).parameters]
    assert len(set(names)) == 4
    assert all(name.isidentifier() for name in names)


VECTORS = {
    "labelled": "species,K,r\nsprat,9,3.5\ncod,9,1\nherring,9,2\nplaice,9,7\n",
    "R's row names": '"","x"\n"cod",1\n"herring",2\n"sprat",3.5\n',
    "R's row numbers": '"","x"\n"1",1\n"2",2\n"3",3.5\n',
    "write.table": '"x"\n"cod" 1\n"herring" 2\n"sprat" 3.5\n',
    "no header": "herring\t2\ncod\t1\nsprat\t3.5\n",
    "a row": "sprat;cod;herring\n3,5;1;2\n",
    "a column": "# growth\nr\n1\n2\n3.5\n",
    "a column with commas": "r\n1\n2\n3,5\n",
    "two headers": "Details,Values,\nspecies,K,r\ncod,9,1\nherring,9,2\nsprat,9,3.5\n",
    "only commas": "r\n1,0\n2,0\n3,5\n",
    "a title and a margin": ",Growth rates,\n,Species,r\n,cod,1\n,herring,2\n,sprat,3.5\n",
    "bare": "1 2 3.5",
    "bare with commas": "1,2,3.5",
}
MATRICES = {
    "edges": ",sprat,cod,herring\nherring,0.2,0.3,1\ncod,0,1,0.2\nsprat,1,0.1,0.4\n",
    "header": "sprat,cod,herring\n0,1,0.2\n0.2,0.3,1\n1,0.1,0.4\n",
    "bare": "1 0.2 0\n0.3 1 0.2\n0.1 0.4 1\n",
    "R": '"","V1","V2","V3"\n"1",1,0.2,0\n"2",0.3,1,0.2\n"3",0.1,0.4,1\n',
    "listed": "on,by,value\n"
    + "".join(
        f"{i},{j},{MATRIX[a][b]}\n" for b, j in enumerate(SPECIES["species"]) for a, i in enumerate(SPECIES["species"])
    ),
}


def from_file(text, over, dimension='["cod", "herring", "sprat"]'):
    Path("data").mkdir(exist_ok=True)
    Path("data/r.csv").write_text(text)
    Path("data/m.toml").write_text(
        f'dimensions.species = {dimension}\nparameters.r = {{ over = "{over}", file = "r.csv" }}\noutputs.y = "sum(r)"'
    )
    return sweep.Model.load("data/m.toml").model_dump()["parameters"]["r"]


@pytest.mark.parametrize("layout", VECTORS)
def test_a_vector_from_a_file_is_kept_in_the_model(layout):
    assert from_file(VECTORS[layout], "species") == {"over": "species", "value": [1, 2, 3.5]}


@pytest.mark.parametrize("layout", MATRICES)
def test_a_matrix_from_a_file(layout):
    assert from_file(MATRICES[layout], "species, species")["value"] == MATRIX


def test_numbered_labels_in_a_file():
    assert from_file("age,r\n3,0.3\n1,0.1\n2,0.2\n", "species", "3")["value"] == [0.1, 0.2, 0.3]
    assert from_file(",1,2\n2,3,4\n1,1,2\n", "species, species", "2")["value"] == [[1, 2], [3, 4]]
    assert from_file("1,2\n3,4\n", "species, species", "2")["value"] == [[1, 2], [3, 4]]
    with pytest.raises(sweep.SweepError, match="does not name every label"):
        from_file("years,r\n0,0.1\n1,0.2\n2,0.3\n", "species", "3")


def test_a_workbook_and_parquet():
    table = pd.DataFrame(MATRIX, SPECIES["species"], SPECIES["species"]).iloc[::-1]
    table.reset_index().to_parquet("A.parquet")
    table.to_excel("A.xlsx", startcol=1, startrow=2)
    for file in ("A.parquet", "A.xlsx"):
        keys = COMMUNITY["parameters"] | {"A": {"over": "species, species", "file": file}}
        assert sweep.Model(**COMMUNITY | {"parameters": keys}).values == sweep.Model(**COMMUNITY).values


@pytest.mark.parametrize(
    ("text", "over", "message"),
    [
        ("species,r\ncod,1\nherring,2\nplaice,3\n", "species", "has no row for sprat"),
        ("species,r\ncod,1\nherring,2\nsprat,3\ncod,4\n", "species", "several rows for cod"),
        ("species,a,b\ncod,1,1\nherring,2,2\nsprat,3,3\n", "species", 'column = "b"'),
        ("species,r\ncod,1\nherring,NA\nsprat,3\n", "species", "r[herring]: 'NA' is not a finite number"),
        ("cod,hering,sprat\n1,2,3\n", "species", "does not name every label"),
        ("1,2\n3,4\n", "species, species", "3 (species) by 3 (species)"),
    ],
)
def test_a_file_that_does_not_fit_is_refused(text, over, message):
    with pytest.raises(sweep.SweepError, match=re.escape(message)):
        from_file(text, over)


texts = st.recursive(
    st.sampled_from(["a", "x[cod]", "N[a - 1]", "2", "1e-2"]),
    lambda inner: st.one_of(
        st.builds("{} {} {}".format, inner, st.sampled_from([*"+-*/^<", "and", "or", "=="]), inner),
        st.builds("{}({})".format, st.sampled_from(["", "-", "exp", "sum"]), inner),
        st.builds("(not {})".format, inner),
        st.builds("-{}".format, inner),
        st.builds("sum({} for a in age if {})".format, inner, inner),
    ),
    max_leaves=8,
)


@settings(max_examples=200)
@given(texts)
def test_a_tree_written_as_text_parses_to_itself(text):
    assert parse(text_of(parse(text))) == parse(text)
