import kderive as kd
from kderive.schemes import loads


def test_every_scheme_and_model_is_listed(run):
    out = run("catalog").out
    names = [*kd.catalog.names(), *(name.replace("_", "-") for name in kd.models.names())]
    assert [name for name in [*names, "euler-maruyama"] if name not in out] == []


def test_one_entry_is_shown_in_full(run):
    assert str(kd.catalog.get("scheme2")) in run("catalog scheme2").out
    assert loads(run("catalog gauss-2 --format json").out) == kd.catalog.get("gauss-2")
    assert "in (p1, p2, q1, q2)" in run("catalog ablowitz-ladik:2").out


def test_latex_is_a_display(run):
    first, _, last = run("catalog midpoint --format latex").out.splitlines()
    assert (first, last) == (r"\[", r"\]")
