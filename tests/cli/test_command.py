"""The command gives the library's numbers, and fails in one line with nothing half written."""

import os
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas
import pytest

import jumpfilter as jf
from cases import CASES, ROOT
from jumpfilter._cli.main import main

CHAIN = "jf.MarkovChain([[0, 1, 2], [1, 0, 0], [3, 0, 0]], names=['=a', 'b', 'c'])"
SEEN = {
    "samples": "jf.Sampled(lambda x: [jf.Normal(x, 1), jf.Poisson(1 + x)])",
    "noise": "jf.WhiteNoise(sigma=2)",
    "events": "jf.PointProcess([1, 2, 3], mark=lambda x: jf.Normal(x, 1))",
    "silence": "jf.PointProcess([0, 0, 1e-9])",
    "dwells": "jf.NoiseFree(['Na', '1', '1'])",
    "dead time": "jf.NoiseFree([False, True, True], dead_time=0.1)",
}
NILE = """
def build(sigma):
    signal = jf.Levy(sigma=sigma, initial=jf.Normal(1000, 1000))
    return jf.Model(signal, jf.Sampled(lambda x: jf.Normal(x, 15099**0.5)))
model, params = build(1469.1**0.5), {"sigma": jf.Positive(10)}
print("chatter")
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("nile.csv").write_bytes((ROOT / "examples/data/nile.csv").read_bytes())
    define(NILE)

    def call(line):
        try:
            status = main(line.split())
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return call


def define(code):
    Path("m.py").write_text(code := f"import jumpfilter as jf\n{code}")
    exec(code, defined := {"print": str})
    return defined.get("model")


def table(name, **options):
    return pandas.read_csv(name, **options)


@pytest.mark.parametrize("verb", ["filter", "smooth"])
def test_the_table_is_the_librarys(run, verb):
    status, out, _ = run(f"{verb} m.py nile.csv -o out.tsv --plot out.png --quantiles 0.1 0.9")
    expected = getattr(jf, verb)(*CASES["F"][:2], quantiles=[0.1, 0.9]).to_frame()
    assert status == 0 and out.startswith("loglik -640.38054")
    pandas.testing.assert_frame_equal(table("out.tsv", sep="\t"), expected, rtol=1e-13)
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")


def test_methods_seeds_progress_and_the_standard_output(run):
    _, out, err = run("filter m.py nile.csv --particles 500 --seed 3 --errors --progress")
    expected = jf.filter(*CASES["F"][:2], jf.Particles(500), rng=3)
    assert out.startswith("time,mean,std,ess,mean_error") and "100%" in err
    assert float(out.splitlines()[-1].split(",")[1]) == expected.mean[-1]
    assert "Grid(" in run("filter m.py nile.csv --method grid")[2]


def test_fit_prints_and_writes_its_estimates(run):
    status, out, _ = run("fit m.py nile.csv -o fit.csv")
    assert status == 0 and "sigma" in out
    assert table("fit.csv")["estimate"][0] == pytest.approx(1469.1**0.5, rel=0.01)


def test_fit_gives_intervals_and_a_profile_from_several_starts(run):
    options = "--starts 2 --intervals --level 0.9 --profile sigma --values 20 60 --plot p.svg"
    status, out, _ = run(f"fit m.py nile.csv -o fit.csv {options}")
    assert status == 0 and "2 of 2 starts" in out and "90% intervals" in out
    found, defined = table("fit.csv"), runpy.run_path("m.py")
    fit = jf.fit(defined["build"], jf.Samples.read("nile.csv"), defined["params"])
    assert (found["low"][0], found["high"][0]) == pytest.approx(fit.interval("sigma", 0.9), 1e-3)
    assert f"{fit.profile('sigma', 60):.4f}" in out and "<svg" in Path("p.svg").read_text()


@pytest.mark.filterwarnings("ignore")
def test_fit_spreads_its_work_over_a_dask_cluster(run, tmp_path):
    from distributed import LocalCluster

    (builders := tmp_path / "builders").mkdir()
    leaves_its_pid = f"open({str(builders)!r} + f'/{{os.getpid()}}', 'w').close()"
    define("import os" + NILE.replace("    signal =", f"    {leaves_its_pid}\n    signal ="))
    line = "fit m.py nile.csv --starts 2 --intervals --seed 1"
    settings = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "local_directory": tmp_path,
    }
    with LocalCluster(n_workers=1, threads_per_worker=1, **settings) as cluster:
        remote = run(f"{line} -o remote.csv --scheduler {cluster.scheduler_address}")
    assert {x.name for x in builders.iterdir()} - {str(os.getpid())}
    assert remote[0] == 0 and remote[1] == run(f"{line} -o local.csv")[1]
    assert Path("remote.csv").read_bytes() == Path("local.csv").read_bytes()


def test_a_scheduler_needs_dask(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    status, _, err = run("fit m.py nile.csv -o fit.csv --scheduler unused")
    assert status == 1 and "pip install distributed" in err and not Path("fit.csv").exists()


def test_fit_by_particles_and_a_posterior(run):
    status, out, _ = run("fit m.py nile.csv -o fit.csv --particles 2000 --seed 1")
    assert status == 0 and "Particles" in out
    assert table("fit.csv")["estimate"][0] == pytest.approx(1469.1**0.5, abs=4)
    with open("m.py", "a") as file:
        file.write("\npriors = {'sigma': jf.Uniform(37, 39)}\n")
    assert run("fit m.py nile.csv -o draws.csv --posterior --draws 200 --warmup 100")[0] == 0
    assert len(draws := table("draws.csv")) == 800
    assert draws["sigma"].mean() == pytest.approx(38, abs=0.15)
    assert "--posterior has no use" in run("fit m.py nile.csv --posterior --intervals")[2]


@pytest.mark.parametrize("name", [*SEEN, "channels"])
def test_simulated_files_read_back_with_no_options(run, name):
    seen = SEEN.get(name) or f"dict(a={SEEN['events']}, b={SEEN['dwells']})"
    model = define(f"model = jf.Model({CHAIN}, {seen})")
    assert run("simulate m.py --end 5 --points 100 --seed 2 -o d.csv --path x.csv")[0] == 0
    data = "a=d_a.csv b=d_b.csv" if name == "channels" else "d.csv"
    assert run(f"filter m.py {data} -o out.csv --plot out.svg")[::2] == (0, "")
    drawn = model.simulate(np.linspace(0, 5, 101), rng=2)
    np.testing.assert_allclose(table("out.csv"), jf.filter(model, drawn.data).to_frame(), atol=1e-9)
    assert list(table("x.csv")["value"]) == list(drawn.path.values)


def test_counts_and_ambiguous_dates_are_read_with_options(run):
    define("model = jf.Model(jf.Levy(initial=2), jf.PointProcess(lambda x: x))")
    Path("d.csv").write_text("date,count\n01/02/2020,3\n02/02/2020,0\n")
    assert "pass --dayfirst or --no-dayfirst" in run("filter m.py d.csv")[2]
    _, out, err = run("filter m.py d.csv --dayfirst --unit days --start 2020-01-31")
    assert out.splitlines()[1].startswith("2020-02-01,2")
    Path("e.csv").write_text("7,09:30,3\n7,10:00:00.5,0\n")
    clocks = run("filter m.py e.csv --time 1 --value 2 --unit h --start 09:00 -o -")[1]
    assert [x.split(",")[0] for x in clocks.split()] == ["time", "09:30:00", "10:00:00.5"]
    assert float(err.split()[1]) == pytest.approx(np.log(8 / 6) - 4)


def test_a_spreadsheet_keeps_names_as_text(run):
    names = [
        "=1+1",
        "+a",
        "-b",
        "@SUM(A1)",
        "007",
        "1E5",
        "3-4",
        "MARCH1",
        "TRUE",
        "5 PM",
        "Zoë, B",
        "42",
    ]
    rows = pandas.DataFrame({"id": names, "t": 0, "y": -5})
    rows.to_csv("d.csv", index=False)
    assert run("filter m.py d.csv --by id -o out.csv")[0] == 0
    assert list(table("out.csv")["record"]) == [f"'{x}" for x in names[:-2]] + names[-2:]
    assert jf.Samples.read("out.csv", value="mean", by="record").names == names


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("filter m.py absent.csv -o out.csv", "absent.csv: No such file"),
        ("filter nile.csv m.py -o out.csv", "MODEL.py comes first"),
        ("filter m.py nile.csv -o nile.csv", "also an input"),
        ("filter m.py nile.csv -o no/out.csv", "cannot be written"),
        ("filter m.py nile.csv -o out.xlsx", "write a .csv"),
        ("filter m.py nile.csv -o out.csv --plot out.xyz", "end it in .png"),
        ("filter m.py nile.csv -o out.csv --value flow", "give --value one of ['year', 'volume']"),
        ("filter m.py nile.csv -o out.csv --gap 1", "--gap does not apply"),
        ("filter m.py nile.csv -o out.csv --particles 0", "whole number"),
        ("filter m.py nile.csv -o out.csv --method exact --particles 5", "no use for"),
        ("filter m.py nile.csv nile.csv -o out.csv --plot a.png", "draws one record"),
        ("filter bad.py nile.csv -o out.csv", "bad.py, line 2: sigma is -1"),
        ("filter empty.py nile.csv -o out.csv", "does not define `model`"),
        ("simulate m.py -o out.csv", "required: --end"),
        ("simulate m.py --end nan -o out.csv", "positive time"),
        ("info colour", "use one of version"),
    ],
)
def test_an_error_is_one_line_and_changes_no_file(run, line, message):
    define(NILE.replace("print", "str"))
    Path("bad.py").write_text("import jumpfilter as jf\njf.Levy(sigma=-1)")
    Path("empty.py").touch()
    Path("out.csv").write_text("earlier")
    before = sorted(os.listdir())
    status, out, err = run(line)
    assert status in (1, 2) and out == "" and err.count("\n") == 1 and message in err
    assert Path("out.csv").read_text() == "earlier" and sorted(os.listdir()) == before


@pytest.mark.parametrize("fault", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_failure_while_writing_leaves_nothing(run, monkeypatch, fault):
    def write(path, content, original=Path.write_bytes):
        original(path, content[:100])
        if content.startswith(b"\x89PNG"):
            raise fault

    monkeypatch.setattr(Path, "write_bytes", write)
    assert run("filter m.py nile.csv -o out.csv --plot out.png")[0] in (1, 130)
    assert sorted(os.listdir()) == ["m.py", "nile.csv"]


def test_help_runs_its_own_example(run):
    lines = [x[2:] for x in run("--help")[1].split("params`:")[1].splitlines() if x]
    define("\n".join(x for x in lines if not x.startswith("jumpfilter")))
    assert [run(x[10:].replace("MODEL", "m"))[0] for x in lines if x.startswith("jumpfilter")] == [
        0,
        0,
        0,
    ]


@pytest.mark.plain_build
def test_the_demo_and_the_installed_script(run):
    assert "1880   3.4" in run("demo --plot demo.png")[1] and Path("demo.png").exists()
    script = Path(sys.executable).with_name("jumpfilter")
    assert subprocess.check_output([script, "info", "version"], text=True) == f"{jf.__version__}\n"
