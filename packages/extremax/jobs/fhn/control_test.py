import numpy as np
import pytest

import extremax
from extremax.jobs import cli
from extremax.jobs.fhn import network
from extremax.jobs.fhn.settings import Settings
from extremax.jobs.testdata import layouts
from extremax.pipeline.cuts import steps_before_lock
from extremax.store import legacy
from extremax.store.results import read_results

JOB = "fhn-control"


def test_smoke_finds_the_critical_nodes_and_prevents_events(smoke):
    results = read_results(smoke)
    psi = np.asarray(extremax.load(smoke / "projection").psi)
    assert int(results["nodes"]["critical"]) == np.abs(psi[0, 1]).argmax() + 1
    assert int(results["nodes"]["critical"]) == pytest.approx(23, abs=3)
    assert results["control"]["SVM law"]["events"] <= results["control"]["no control"]["events"]
    top, random = (set(nodes) for nodes in results["causal"]["nodes"].values())
    assert top == set(results["nodes"]["ranking"][:3])
    assert len(random - top) == 3


def test_the_folder_keeps_its_released_layout(smoke):
    assert layouts.lost(smoke) == []


def test_a_killed_run_resumes_to_the_same_results(smoke, survives_kills):
    survives_kills(JOB, smoke, "--preset", "smoke")


def build(*flags):
    return network.build(cli.parse(["fhn-control", *map(str, flags)])[1])


def test_an_edge_list_gives_a_named_weighted_network(tmp_path):
    (tmp_path / "worm.csv").write_text("source,target,weight\nAVAL,AVAR,2\nAVAR,PVCL,1\n")
    worm = build("--edges", tmp_path / "worm.csv")
    assert tuple(worm.names) == ("AVAL", "AVAR", "PVCL")
    np.testing.assert_array_equal(worm.system.graph.degree, [2, 3, 1])
    assert worm.system.coupling == pytest.approx(0.128 / 2)

    (tmp_path / "worm.csv").write_text("1,2\n2,3\n3\n4,1\n")
    with pytest.raises(ValueError, match="line 3"):
        build("--edges", tmp_path / "worm.csv")


def test_a_small_world_resumes_with_the_solver_that_it_began_with():
    def method(stored):
        given = Settings(network="small-world")
        return legacy.job_settings("fhn_control", given, stored.recorded()).recorded()

    for stored in (Settings(network="small-world", method=m) for m in ("rk4", None)):
        assert method(stored) == stored.recorded()
    assert Settings(network="small-world").chosen.method == "multirate"
    assert Settings(network="small-world", substeps=2).chosen.method == "rk4"


def test_the_small_world_has_the_papers_parameters():
    world = build("--network", "small-world", "--nodes", 225).system
    assert world.graph.degree.mean() == 60
    assert (world.a[0], world.coupling) == pytest.approx((-0.0276, 0.128 / 60))
    assert 0.006 <= world.b.min() < world.b.max() <= 0.014
    assert (np.diff(world.b) < 0).any()


@pytest.mark.parametrize(
    ("spikes", "kept"),
    [
        ([500, 2000, 2400, 2800, 3200, 3600], 2199),  # Locked from the spike at 2000.
        ([500, 900, 1300, 1700, 2100], 4000),  # A train that ends.
        ([300, 1500, 1900, 3100, 3800], 4000),
    ],
)
def test_only_a_train_that_lasts_is_a_lock(spikes, kept):
    energy = np.zeros(4000)
    energy[spikes] = 1
    assert steps_before_lock(energy, 0.5) == kept
