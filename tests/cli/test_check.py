from pathlib import Path


def test_a_model_gets_every_proof_its_chart_and_its_noise_class(run):
    status, out, err = run("check lotka-volterra")
    assert (status, err) == (0, "")
    assert out.count("proved:") == 3
    for line in ("P = log(y)", "x = exp(Q)", "noise: additive", "separable: yes"):
        assert line in out


def test_a_casimir_is_proved(run):
    assert "proved: m1**2 + m2**2 + m3**2 is a Casimir" in run("check rigid-body").out


def test_a_broken_jacobi_identity_is_refuted_with_a_witness(run, model):
    B = [[0, 1, "x"], [-1, 0, "y"], ["-x", "-y", 0]]
    model(coordinates=["x", "y", "z"], K=None, B=B, H0="z", noise=None)
    status, out, _ = run("check model.toml -s midpoint")
    assert status == 1
    assert "refuted: B meets the Jacobi identity" in out
    assert "not judged" in out
    assert run("generate model.toml")[:2] == (1, "")


def test_a_wrong_map_is_refuted(run, model):
    model(darboux=["q", "p"])
    status, out, _ = run("check model.toml")
    assert status == 1
    assert "refuted: the map is a Darboux map" in out


def test_running_out_of_time_is_undecided(run, model):
    model(K=[[0, "exp(p*q)*sin(p + q^2)"], ["-exp(p*q)*sin(p + q^2)", 0]], noise=None)
    status, out, err = run("check model.toml --timeout 0.001")
    assert status == 3
    assert "--timeout" in out + err
    assert "refuted" not in out


def test_a_tableau_alone(run):
    status, out, _ = run("check -s gauss-2")
    assert status == 0
    assert "order without noise: 4" in out
    assert ["general", "1/2", "1"] in map(str.split, out.splitlines())


def test_a_tableau_for_separable_systems_only(run):
    status, out, _ = run("check -s ruth")
    assert status == 1
    assert "see --separable" in out
    assert run("check -s ruth --separable").status == 0


def test_a_symplectic_tableau_that_does_not_converge_is_refuted(run):
    Path("half.json").write_text('{"A": [[0.5]], "alpha": [1], "B": [[0.25]], "beta": [0.5]}')
    status, out, _ = run("check -s half.json")
    assert status == 1
    assert "proved: the tableau is symplectic" in out
    assert "refuted: the tableau converges" in out


def test_a_tableau_is_judged_for_the_models_noise(run):
    status, out, _ = run("check lotka-volterra -s levy-explicit")
    assert (status, "strong order: 3/2" in out) == (0, True)
    status, out, _ = run("check kubo-oscillator -s symplectic-euler")
    assert (status, "wrong equation" in out) == (1, True)


def test_a_guessed_encoding_is_a_warning_on_standard_error(run, model):
    model(H0="p²")
    Path("model.toml").write_bytes(Path("model.toml").read_text("utf-8").encode("cp1252"))
    status, out, err = run("check model.toml")
    assert (status, "H0 = p**2" in out) == (0, True)
    assert err.startswith("warning: model.toml is not UTF-8")
