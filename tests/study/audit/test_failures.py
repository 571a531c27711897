import subprocess
import sys
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import repjax as rj
from repjax.study.audit import findings

SPOILS = {
    "all values alike": lambda x: 0 * x - 999,
    "times larger": lambda x: 1000 * x,
    "times smaller": lambda x: x / 1000,
    "far from all others": lambda x: x + 4,
    "usual order": lambda x: np.roll(x, 1),
    "of genes missing": lambda x: np.where(np.arange(len(x)) < 5, x, np.nan),
}


@pytest.mark.parametrize("cause", SPOILS)
def test_a_failed_sample_is_named_with_the_way_to_leave_it_out(make, cause):
    cohort = make(effect=1.5)
    cohort.x[6, :, 1] = SPOILS[cause](cohort.x[6, :, 1])
    (finding,) = findings(cohort)
    assert (finding.names, cause in finding.text) == (("P07@1",), True)
    assert finding.text.endswith("--ignore P07@1")
    assert findings(replace(cohort, source={}))[0].text.endswith("x[6, :, 1] = nan")
    assert findings(cohort.without("P07@1")) == ()


@pytest.mark.parametrize("kind", ["counts", "clr"])
def test_a_shallow_library_is_named_although_it_is_normalised(make, rng, kind):
    cohort = make()
    counts = rng.poisson(np.exp(cohort.x / 2 + 2)).astype(float)
    counts[3, :, 0] = rng.multinomial(200, counts[3, :, 0] / counts[3, :, 0].sum())
    (finding,) = findings(replace(cohort, x=counts).normalised(kind))
    assert (finding.names, "fewer reads" in finding.text) == (("P04@0",), True)


def test_one_taxon_that_blooms_is_no_failure(make, rng):
    cohort = make()
    counts = rng.poisson(np.exp(cohort.x - 8)).astype(float)
    counts[3, 0, 0] = 1e6
    assert findings(replace(cohort, x=counts)) == ()


def test_a_strong_signal_in_a_few_patients_is_no_failure(make):
    cohort = make(60)
    y = np.tile(np.where(np.arange(60) < 4, -1.0, 1)[:, None], 4)
    cohort.x[:4, :20] += 4
    assert findings(replace(cohort, y=y)) == ()


def test_a_visit_that_moves_all_genes_is_no_failure(make):
    cohort = make()
    cohort.x[:, :, 2] += 10
    assert findings(cohort) == ()


@pytest.mark.parametrize(("patients", "genes"), [(10, 60), (200, 7), (40, 300)])
def test_at_most_a_twentieth_of_clean_cohorts_get_a_warning(make, patients, genes):
    cohorts = [make(patients, genes, effect=2) for _ in range(20)]
    cohorts += [rj.datasets.synthetic(patients, genes, 4, seed=seed) for seed in range(20)]
    assert sum(bool(findings(cohort)) for cohort in cohorts) <= 2


@pytest.mark.parametrize("shape", [(1, 1, 1), (2, 3, 1), (9, 1, 2), (30, 25, 1), (6, 30, 3)])
@pytest.mark.parametrize("values", ["noise", "constant", "unknown", "huge", "mostly gaps"])
def test_any_cohort_can_be_checked(rng, shape, values):
    cohort, noise = rj.datasets.synthetic(*shape, missing=0), rng.normal(size=shape)
    x = {
        "constant": np.ones(shape),
        "huge": 1e37 * noise,
        "mostly gaps": np.where(noise > 1.3, noise, np.nan),
    }.get(values, noise)
    y = cohort.y * (np.nan if values == "unknown" else 1)
    columns = {"batch": cohort.y, "empty": np.nan * cohort.y}
    assert len(findings(replace(cohort, x=x, y=y, columns=columns))) <= 2


def test_memory_is_linear_in_genes(make):
    cohort = make(20, 10_000)
    cohort.columns["batch"] = cohort.y
    tracemalloc.start()
    findings(cohort)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * cohort.x.nbytes


def test_the_checks_need_no_jax():
    script = "import sys, repjax.study.audit; print({'jax', 'pandas'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


@pytest.mark.parametrize(
    ("file", "names"),
    [
        ("ifnb/ifnb27.csv", []),
        ("please/please.csv", []),
        ("gajer/gajer.csv.gz", []),
        ("peac/peac.csv.gz", [("P033@0", "P040@0")]),
        ("flu/flu.csv.gz", [("flu012@60", "flu013@60")]),
    ],
)
def test_real_cohorts_get_only_their_true_warnings(data_folder, file, names):
    assert [finding.names for finding in findings(rj.read_cohort(data_folder / file))] == names


@pytest.mark.parametrize("value", [1e6, -1e4, 312.0])
def test_a_mistyped_value_is_named_and_blames_no_sample(make, value):
    cohort = make()
    cohort.x[6, 11, 1] = value
    (finding,) = findings(cohort)
    assert (finding.kind, finding.names) == ("values", ("P07@1",))
    assert f"g12 in P07@1 ({value:g})" in finding.text


def test_values_that_are_all_alike_are_a_flaw(make):
    (finding,) = findings(replace(make(), x=np.full((40, 60, 4), 5.0)))
    assert "no gene differs" in finding.text
