import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from bayesfgp.data import load_runs, read_table
from bayesfgp.support.errors import InputError

V = np.round(np.random.default_rng(3).uniform(1, 9, (7, 3)), 4)
COMSOL = "% Model:              beam.mph\n% Version:            COMSOL 6.1.0.252\n"
NETLOGO = (
    '"BehaviorSpace results (NetLogo 6.4.0)","Table version 2.0"\n"fire.nlogo"\n"sweep"\n"03/04/2025 10:00"\n'
    '"min-pxcor","max-pxcor","min-pycor","max-pycor"\n"-5","5","-5","5"\n'
)


def rows(form, values=V):
    return "".join(form.format(k, *row) + "\n" for k, row in enumerate(values, 1))


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "export").write_text(text)
        return tmp_path / "export"

    return write


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (
            COMSOL
            + "% w (mm)    Force (N), Point: (0, 1) Stress (Pa), Point: 2\n"
            + rows("{1:<12}{2:<25}{3}"),
            ["w (mm)", "Force (N), Point: (0, 1)", "Stress (Pa), Point: 2"],
        ),
        (
            COMSOL
            + "% x         solid.u (m) @ t=0.5, k=2 solid.u (m) @ t=1, k=2\n"
            + rows("{1:<12}{2:<12}{3}"),
            ["x", "solid.u (m) @ t=0.5, k=2", "solid.u (m) @ t=1, k=2"],
        ),
        (COMSOL + "% w (mm)   max T (K)   p (Pa)\n" + rows("{1} {2} {3}"), ["w (mm)", "max T (K)", "p (Pa)"]),
        (
            "% Model,b.mph\n% x,T (K) @ t=0, k=1,T (K) @ t=1, k=1\n" + rows("{1},{2},{3}"),
            ["x", "T (K) @ t=0, k=1", "T (K) @ t=1, k=1"],
        ),
        (COMSOL + "% a long name, of one thing, and of another\n" + rows("{1} {2} {3}"), ["x1", "x2", "x3"]),
        ("% w (mm)    F (N), Point: 1   F (N), Point: 2\n" + rows("{1:<12}{2:<18}{3}"), ["x1", "x2", "x3"]),
        ("%eval_id interface u v obj_fn\n" + rows("{} SIM {} {} {}"), ["u", "v", "obj_fn"]),
        ("%eval_id u v obj_fn\n" + rows("{} {} {} {}"), ["u", "v", "obj_fn"]),
        ("eval_id,u,v,f\n" + rows("{},{},{},{}"), ["u", "v", "f"]),
        (
            "# Probe 0 (0 1 0)\n# Probe 1 (1 1 0)\n#  Probe  0  1\n#   Time\n" + rows("  {1}  {2}  {3}"),
            ["Time", "probe0", "probe1"],
        ),
        (
            "# Probe 0 (0 1 0)\n# Probe 1 (1 1 0)\n# Time  0  1\n" + rows("{1} {2} {3}"),
            ["Time", "probe0", "probe1"],
        ),
        ("# Time \t(f_x f_y)\n" + rows("{1}\t({2} {3})"), ["Time", "f_x", "f_y"]),
        ("# Force coefficients\n# Time  \tCd  \tCl\n" + rows("{1}\t{2}\t{3}"), ["Time", "Cd", "Cl"]),
        (
            "# \n# ;P1 - a [mm];P2 - b;P4 - y\nName;P1;P2;P4\nUnits;mm;;Pa\n"
            + rows("DP {};{};{};{}").replace(".", ","),
            ["P1", "P2", "P4"],
        ),
        (
            '"cd-rfile"\n"Iteration" "cd etc.."\n("Iteration" "cd" "mass flow")\n' + rows("{1} {2} {3}"),
            ["Iteration", "cd", "mass flow"],
        ),
        (
            '"r"\n"Time Step" "cd etc.."\n("Time Step" "cd" "cl" "flow-time")\n' + rows("{} {} {} {}"),
            ["cd", "cl", "time"],
        ),
        (
            NETLOGO + '"[run number]","density","[step]","burnt"\n' + rows('"{}","{}","{}","{}"'),
            ["density", "[step]", "burnt"],
        ),
    ],
)
def test_exports_give_their_names_and_values(file, text, names):
    table = read_table(file(text))
    assert list(table.columns) == names
    assert_array_equal(table, V)


def test_openfoam_names_each_component(file):
    text = "# Forces\n# CofR : (0 0 0)\n# Time forces(pressure viscous) areaAverage(U)\n"
    table = read_table(file(text + rows("{0}\t(({1} {2} {3}) (4 5 6)) (7 8 9)")))
    assert list(table.columns[[1, 6, 9]]) == ["forces_pressure_x", "forces_viscous_z", "areaAverage(U)_z"]
    assert_array_equal(table.iloc[:, 1:4], V)
    probes = read_table(
        file("# Probe 0 (0 0 0)\n# Probe 1 (1 0 0)\n# Time\n" + rows("{0} (1 2 3) ({1} {2} {3})"))
    )
    assert_array_equal(probes[["probe1_x", "probe1_y", "probe1_z"]], V)


def test_results_that_were_not_asked_for_are_no_inputs(file):
    dakota = "%eval_id interface u obj_fn nln_ineq_con_1\n" + rows("{} NO_ID {} {} {}")
    netlogo = (
        NETLOGO + '"[run number]","u","[step]","obj_fn","ash"\n' + rows('"{0}","{1}","{0}0","{2}","{3}"')
    )
    for text in (dakota, netlogo):
        runs = load_runs(file(text), "obj_fn")
        assert runs.space.names == ("u",) and runs.labels.tolist() == list(range(1, 8))
        assert_array_equal(runs.y[:, 0], V[:, 1])
    assert load_runs(file(dakota)).layout.labels == ("obj_fn", "nln_ineq_con_1")


def test_dakota_keeps_interfaces_that_differ(file):
    table = read_table(file("%eval_id interface u f\n1 LO 1.5 2\n2 LO 2.5 3\n1 HI 1.5 4\n"))
    assert table.to_dict("list") == {"interface": ["LO", "LO", "HI"], "u": [1.5, 2.5, 1.5], "f": [2, 3, 4]}


def test_netlogo_at_every_step_gives_curves(file):
    body = "".join(f'"{run}","{run / 4}","{step}","{run * step}"\n' for step in range(4) for run in (2, 1, 3))
    runs = load_runs(file(NETLOGO + '"[run number]","density","[step]","burnt"\n' + body), "burnt")
    assert runs.space.names == ("density",)
    assert_array_equal(runs.y, np.outer(runs.labels, range(4)))
    with pytest.raises(InputError, match="table output"):
        read_table(file(NETLOGO + '"[run number]","1","2"\n"density","5","6"\n'))


@pytest.mark.parametrize(
    "text", ['"x"\n"2" 0.5\n"7" 1.5\n', "x\n2 0.5\n7 1.5\n", '"lift"\n"2"\t0,5\n"7"\t1,5\n']
)
def test_row_names_from_r_are_labels(file, text):
    table = read_table(file(text))
    assert table.index.tolist() == [2, 7] and table.to_numpy().tolist() == [[0.5], [1.5]]


@pytest.mark.parametrize("form", ["{:11.4E}", "{:10.4E}", "{:8.3f}", "{:e}"])
@given(st.integers(0, 10_000))
def test_fields_that_touch_are_parted(tmp_path_factory, form, seed):
    values = np.random.default_rng(seed).uniform(-999, 999, (6, 4))
    values[0] = [1.5, 7.25, 3.5, 0.5] if "f" in form else values[0]
    values[1, 1] = -123.456
    if form == "{:10.4E}":
        values = np.abs(values)  # a sign would not fit
    if form == "{:e}":
        values[:, 1:] = -np.abs(values[:, 1:])  # only signs part these
    path = tmp_path_factory.mktemp("fortran") / "fort.7"
    path.write_text("".join("".join(map(form.format, row)) + "\n" for row in values))
    assert_allclose(read_table(path), [[float(form.format(value)) for value in row] for row in values])


def test_a_field_of_stars_is_missing(file):
    table = read_table(file("       a       b\n   1.250   2.500\n   3.750********\n   4.000-100.125\n"))
    assert_array_equal(table, [[1.25, 2.5], [3.75, np.nan], [4, -100.125]])
    assert "overflowed" in table.attrs["notes"][0]


@pytest.mark.parametrize("level", ["0.1-0.2", "2020-01-05", "1.10.2"])
def test_text_that_looks_like_touching_fields_is_left(file, level):
    assert read_table(file(f"bin y\n{level} 1\n{level} 2\n"))["bin"].tolist() == [level, level]


def test_a_list_of_assignments_is_one_row(file):
    table = read_table(file("# summary\ndrag = 0.31\npeak stress: 1.2D+02 MPa\nlift=-4\n"))
    assert table.to_dict("records") == [{"drag": 0.31, "peak stress": 120, "lift": -4}]


@pytest.mark.parametrize(("digits", "plus"), [(2, ""), (2, " "), (3, ""), (3, " ")])
@given(
    st.lists(
        st.tuples(st.floats(1, 9.9), st.sampled_from([-1, 1]), st.integers(-130, 130)), min_size=9, max_size=9
    )
)
def test_exponents_of_three_digits_in_fields_that_touch(tmp_path, digits, plus, parts):
    def field(mantissa, sign, power):
        letter = "E" * (abs(power) < 100 or digits == 3)
        return f"{'-' if sign < 0 else plus}{mantissa:.4f}{letter}{power:+0{digits + 1}}"

    parts = [(1.5, -1, 2), (2.5, -1, 3), *[(m, s if plus else -1, p) for m, s, p in parts[2:]]]
    (tmp_path / "f").write_text(
        "".join("".join(field(*one) for one in parts[k : k + 3]) + "\n" for k in (0, 3, 6))
    )
    assert_allclose(
        read_table(tmp_path / "f", header=False).to_numpy().ravel(),
        [s * round(m, 4) * 10.0**p for m, s, p in parts],
    )


@pytest.mark.parametrize(
    ("legends", "names"),
    [
        ('@ s0 legend "Potential"\n@ s1 legend "Kinetic En."\n', ["Potential", "Kinetic En."]),
        ("", ["y1", "y2"]),
    ],
)
def test_gromacs(file, legends, names):
    top = (
        '# gmx energy\n@    title "Energies"\n@    xaxis  label "Time (ps)"\n@TYPE xy\n@ view 0.15, 0.15, '
        "0.75, 0.85\n"
    )
    table = read_table(file(top + legends + rows("  {1}  {2}  {3}")))
    assert list(table) == ["Time (ps)", *names]
    assert_array_equal(table, V)


@pytest.mark.parametrize("names", ["  alpha   CL    CD\n ------ ------ -----\n", ""])
@pytest.mark.parametrize("length", [3, 150])
def test_a_title_of_any_length(file, names, length):
    titles = ["Polar of wing", " xtrf =   1.000 (top)        1.000 (bottom)", " 1 1 Reynolds number fixed"]
    table = read_table(
        file("".join(f"{titles[k % 3]}\n" for k in range(length)) + "\n" + names + rows(" {1} {2} {3}"))
    )
    assert_array_equal(table, V)
    assert (list(table) == ["alpha", "CL", "CD"]) == bool(names) and "unread" in table.attrs["notes"][0]
