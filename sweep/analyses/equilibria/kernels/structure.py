"""`candidates` for a plan by structure. It serves every model: the plan is data, in the `bundle` called `work`."""

from math import isfinite

from sweep.arrays import Floats, Integers
from sweep.numerics.bundle import n_parts, number, part, table
from sweep.numerics.concave import concave_root, falling_root
from sweep.numerics.jit import copy, entry, inlined, kernel, view_into
from sweep.numerics.multistart import Search, is_admissible, search
from sweep.numerics.per_head import INVADED, NO_ROOT, equilibrate, face_root, is_invaded, pivot_on, read_tableau
from sweep.numerics.rounding import MAX_CONDITION, MAX_SEARCHED, UNDEFINED, UNRESOLVED, chop
from sweep.numerics.scan import scan_roots
from sweep.numerics.sparse import pattern_of
from sweep.numerics.tape import CELLS, EXCESS, RESULTS, UNKNOWNS, evaluate, load, result

# The parts of `work`.
COEFFICIENTS = 0  # a tape in the parameters. Its results are all the coefficients that other tapes take
PREMISES = 1  # for each of the first results, its allowed signs (see `structure.signs`); 0 for any finite value
PROBLEMS = 2  # a bundle for each face, or for all the faces of a model that is linear per head
OUTPUTS = 3  # a tape in the states
STABILITY = 4  # see `kernels.structured_stability`
ROWS = 5  # of `found`
DETAILED = 6  # else an equilibrium that can be invaded need only be counted
SCRATCH = 7

# The parts of a problem. Its unknowns are the states that are left when the others have been put in.
METHOD = 0
FACE = 1  # the first face's row in `Kernels.faces`
EQUATIONS = 2  # a tape: the rates per head; but whole rates for CONCAVE, and the rows [A | b] for PER_HEAD
STATES = 3  # a tape of every state, and then of whatever else must be 0
ANCHORS = 4  # rows: roots at trial values of the parameters, to start from
EXTRA = 5  # a bundle of whatever else the method takes

DIRECT, PER_HEAD, FALLING, CONCAVE, SCAN, SEARCH = range(6)

MAX_ANCHORS = 64
_ENTERING = 1e-3  # of its usual size: where a search starts a stock that has just come in
_PIVOTED = 16  # states, up to which the faces of a model that is linear per head share their elimination


def scratch_size(n: int) -> int:
    """Enough for either kernel: rows for roots and vectors, three matrices, room for anchors, and tableaux."""
    return (MAX_SEARCHED + 8) * (n + 2) + 3 * (n + 3) * (2 * n + 3) + (MAX_ANCHORS + 6) * n + (_PIVOTED + 1) ** 3


@inlined
def opened(pointer: Floats) -> Floats:
    """`work` as an array."""
    return view_into(pointer, 0, (int(pointer[SCRATCH + 1]),))


@inlined
def vectors(work: Floats, n: int) -> Floats:
    """Eight rows of scratch space."""
    return view_into(part(work, SCRATCH), 0, (8, n))


@inlined
def matrix(work: Floats, which: int, rows: int, columns: int) -> Floats:
    """One of three matrices of scratch space; or with `which` at -1, the space for roots."""
    n = number(part(work, OUTPUTS), UNKNOWNS)
    start = 8 * (n + 2) if which < 0 else (MAX_SEARCHED + 8) * (n + 2) + which * (n + 3) * (2 * n + 3)
    return view_into(part(work, SCRATCH), start, (rows, columns))


@entry
def candidates(p: Floats, rows: Floats, pointer: Floats) -> int:
    work = opened(pointer)
    coefficients, problems, premises = part(work, COEFFICIENTS), part(work, PROBLEMS), part(work, PREMISES)
    _set_parameters(coefficients, view_into(p, 0, (number(coefficients, UNKNOWNS),)))
    broken = False
    for k in range(len(premises)):
        value = result(coefficients, k)[0]
        if premises[k] == 0 and not isfinite(value):
            return UNDEFINED
        broken |= premises[k] != 0 and _signs_of(value) & ~int(premises[k]) != 0
    if broken:
        return UNRESOLVED
    found, count = view_into(rows, 0, (number(work, ROWS), number(part(work, OUTPUTS), UNKNOWNS) + 2)), 0
    for k in range(n_parts(problems)):
        problem = part(problems, k)
        load(part(problem, EQUATIONS), coefficients)
        load(part(problem, STATES), coefficients)
        if number(problem, METHOD) == PER_HEAD:
            count = _each_face(work, problem, found, count)
        else:
            count = _one_face(work, problem, found, count)
        if count < 0:
            break
    return count


@kernel
def _set_parameters(coefficients: Floats, p: Floats) -> None:
    evaluate(coefficients, p)
    cells = part(coefficients, CELLS)
    for place in part(coefficients, RESULTS):
        cell = int(place)
        cells[cell] = chop(cells[cell], abs(cells[cell]) + cells[cell + EXCESS])


@inlined
def _signs_of(value: float) -> int:
    return 1 if value < 0 else 2 if value == 0 else 4 if value > 0 else 7


@kernel
def _each_face(work: Floats, problem: Floats, found: Floats, count: int) -> int:
    """EXTRA has the unknowns that are present on each face."""
    k, faces, equations = number(part(problem, STATES), UNKNOWNS), part(problem, EXTRA), part(problem, EQUATIONS)
    rows, v = matrix(work, 0, 2 * k, k + 1), vectors(work, k)
    a, scales, m, s = rows[:k], rows[k:], matrix(work, 1, k, k + 1), matrix(work, 2, k, k + 1)
    x, y, units = v[0], v[1], v[2]
    for i in range(k):
        for j in range(k + 1):
            a[i, j], scales[i, j] = result(equations, i * (k + 1) + j)
    equilibrate(a, scales, units)
    tableaux, before = _first_tableau(work, a, n_parts(faces)), part(faces, 0)[:0]
    for face in range(n_parts(faces)):
        present, verdict = part(faces, face), UNRESOLVED
        if len(tableaux):
            shared = 0
            while shared < min(len(before), len(present)) and before[shared] == present[shared]:
                shared += 1
            for depth in range(shared, len(present)):
                pivot_on(tableaux, depth, int(present[depth]))
            verdict, before = read_tableau(tableaux[len(present), k], present, y), present
        invaded = verdict == INVADED and not number(work, DETAILED)
        roots = 0 if verdict == NO_ROOT else 1 if invaded else face_root(a, scales, present, m, s, y)
        if roots < 0:
            return roots
        if roots and count < len(found):
            row = found[count] if len(tableaux) else x
            for i in range(k):
                row[i] = 0.0
            for i in range(len(present)):
                row[int(present[i])] = y[i] * units[int(present[i])]
            invaded = invaded or is_invaded(a, scales, present, y)
            if len(tableaux):  # the unknowns are the states
                row[k], row[k + 1], count = number(problem, FACE) + face, invaded, count + 1
            else:
                count += _record(problem, x, face, invaded, found[count])
    return count


@inlined
def _first_tableau(work: Floats, a: Floats, faces: int) -> Floats:
    """Room for those of `pivot_on`, the first filled in; but none where the faces are too few to repay them."""
    k, scratch = len(a), part(work, SCRATCH)
    depth = k + 1 if k <= _PIVOTED and faces > 2 * k else 0
    tableaux = view_into(scratch, len(scratch) - (_PIVOTED + 1) ** 3, (depth, k + 1, k + 1))
    for j in range(k + 1 if depth else 0):
        for i in range(k):
            tableaux[0, j, i] = a[i, j]
        tableaux[0, j, k] = 1.0
    return tableaux


@kernel
def _one_face(work: Floats, problem: Floats, found: Floats, count: int) -> int:
    method, tape, extra = number(problem, METHOD), part(problem, EQUATIONS), part(problem, EXTRA)
    k = number(tape, UNKNOWNS)
    roots, out, v = matrix(work, -1, MAX_SEARCHED, k), matrix(work, 0, k, k + 2), vectors(work, k)
    total = 1
    if method == FALLING:
        copy(part(problem, ANCHORS), roots[0], k)
        out[0, 0] = 0.0
        total = falling_root(tape, roots[0], out)
    elif method == CONCAVE:  # EXTRA has the pattern and the groups
        copy(part(problem, ANCHORS), roots[0], k)
        pattern = pattern_of(part(extra, 0))
        total = concave_root(tape, pattern, part(extra, 1), roots[0], out, matrix(work, 1, k, k), v)
    elif method == SCAN:  # EXTRA has the address of `tape.curve`
        pairs = matrix(work, -1, 2, MAX_SEARCHED)
        total = scan_roots(number(extra, 0), tape, out[0], pairs)
        for row in range(total):
            total = total if pairs[1, row] < MAX_CONDITION else UNRESOLVED
    elif method == SEARCH:
        total = _search(work, problem, found, count, roots)
    for row in range(total):
        if count < len(found):  # else there are more than labels, as the driver will find
            count += _record(problem, roots[row], 0, False, found[count])
    return count if total >= 0 else total


@inlined
def _search(work: Floats, problem: Floats, found: Floats, count: int, roots: Floats) -> int:
    """EXTRA has the address of `tape.system`, the patience, whether to be thorough, the box, the unknowns, and how many
    states the face has.
    """
    tape, extra, k = part(problem, EQUATIONS), part(problem, EXTRA), roots.shape[1]
    out, v, unknowns = matrix(work, 0, k, k + 2), vectors(work, k), part(extra, 4)
    copy(part(extra, 3), view_into(v, 0, (2 * k,)), 2 * k)
    for i in range(k):
        for j in range(k):
            out[i, j] = 0.0
        for row in range(count):
            v[1, i] = max(v[1, i], found[row, int(unknowns[i])])
    given, starts = table(problem, ANCHORS, k), matrix(work, 2, 2 * k + 6 + MAX_ANCHORS, k)
    total = len(given)
    copy(part(problem, ANCHORS), view_into(starts, 0, (total * k,)), total * k)
    for row in range(count - 1, -1, -1):  # a root often lies just inside one of a smaller face
        if total < len(starts):
            entering = 0
            for i in range(k):
                starts[total, i] = found[row, int(unknowns[i])] if found[row, int(unknowns[i])] else _ENTERING * v[1, i]
                entering += found[row, int(unknowns[i])] == 0
            total += entering == 1 and _stocks(found[row]) < number(extra, 5)
    states, n = part(problem, STATES), found.shape[1] - 2
    task = Search(number(extra, 0), tape, states, n, starts[:total], v[:2], number(extra, 1), number(extra, 2) != 0)
    return search(task, roots, v[2], out, matrix(work, 1, k, 2 * k + 1))


@inlined
def _stocks(row: Floats) -> int:
    count = 0
    for i in range(len(row) - 2):
        count += row[i] != 0
    return count


@kernel
def _record(problem: Floats, x: Floats, face: int, invaded: bool, row: Floats) -> int:
    """Fill a row of `found` from the unknowns. Returns 0 if that is no equilibrium on the face, else 1."""
    tape, n = part(problem, STATES), len(row) - 2
    if not is_admissible(tape, n, x):
        return 0
    for k in range(n):
        row[k] = result(tape, k)[0]
    row[n], row[n + 1] = number(problem, FACE) + face, invaded
    return 1


@entry
def outputs(x: Floats, pointer: Floats, columns: Floats) -> int:
    work = opened(pointer)
    tape = part(work, OUTPUTS)
    n = number(tape, UNKNOWNS)
    load(tape, part(work, COEFFICIENTS))
    evaluate(tape, view_into(x, 0, (n,)))
    for i in range(n):
        columns[i] = x[i]
    for k in range(len(part(tape, RESULTS))):
        value, scale = result(tape, k)
        columns[n + 1 + k] = chop(value, scale)
    return 0


@kernel
def premise_signs(work: Floats, p: Floats, signs: Integers) -> None:
    """The sign that each coefficient with a premise has in one sample."""
    coefficients = part(work, COEFFICIENTS)
    _set_parameters(coefficients, p)
    for k in range(len(signs)):
        signs[k] = _signs_of(result(coefficients, k)[0])
