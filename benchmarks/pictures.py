"""Draw the docs' pictures: python benchmarks/pictures.py."""

import io
from pathlib import Path
from tempfile import TemporaryDirectory

import data
from matplotlib.figure import Figure
from PIL import Image

import repjax as rj
from repjax.datasets.example import write_example

FOLDER = Path(__file__).parent.parent / "docs/pictures"


def save(name: str, figure: Figure) -> None:
    """Save a figure among the docs' pictures, with a palette so that the file is small."""
    figure.savefig(png := io.BytesIO(), dpi=90)
    paletted = Image.open(png).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
    paletted.save(FOLDER / f"{name}.png", optimize=True)


def verdicts() -> Figure:
    """Draw the main test on each real cohort, as in docs/results.md."""
    options = {"methods": "rep-plus", "folds": 5, "repeats": 3}
    found = {name: rj.evaluate(data.real(name), **options).main for name in data.DISTINCT}
    names = sorted(found, key=lambda name: found[name].skill)
    figure = Figure(figsize=(8, 2.9), layout="constrained")
    axes = figure.subplots()
    for place, result in enumerate(found[name] for name in names):
        colour = "C0" if result.genes_help else "0.5"
        axes.hlines(place, *(100 * end for end in result.intervals["skill"]), color=colour)
        axes.plot(100 * result.skill, place, "o", color=colour)
        verdict = "the genes help" if result.genes_help else "no clear gain"
        axes.text(
            1.01, place, verdict, color=colour, va="center", transform=axes.get_yaxis_transform()
        )
    axes.axvline(0, color="0.8", linewidth=1, zorder=0)
    axes.set_yticks(range(len(names)), names)
    axes.set_xlabel("prediction error removed by the genes, % (rep-plus, recursive; 95% intervals)")
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def courses() -> Figure:
    """Draw the courses of the three most significant genes of the README's example."""
    with TemporaryDirectory() as folder:
        counts, samples, *_ = write_example(Path(folder))
        cohort = rj.read_cohort(counts, samples=samples, normalise="counts")
    surest = rj.gene_tests(cohort).p.argsort()[:3]
    return rj.report.plot_courses(cohort, [cohort.genes[gene] for gene in surest])


def sweep() -> Figure:
    """Draw the paper's sweep, as the README does."""
    return rj.report.plot_grid(rj.sweep(data.real("ifnb27")))


def search() -> Figure:
    """Draw a random search on the paper's cohort."""
    candidates = rj.Candidates.sample(None, 256)
    return rj.report.plot_grid(rj.sweep(data.real("ifnb27"), candidates), "auc")


def protocols() -> Figure:
    """Draw what each protocol knows of four visits, when it predicts the third."""
    known = {"observed": (3, 2), "recursive": (3, 0), "forecast": (1, 0)}
    figure = Figure(figsize=(8, 1.7), layout="constrained")
    panels = figure.subplots(1, len(known), sharey=True)
    for axes, (protocol, (genes, responses)) in zip(panels, known.items(), strict=True):
        for row, count in enumerate((responses, genes)):
            colours = ["C0" if visit < count else "0.9" for visit in range(4)]
            axes.scatter(range(1, 5), [row] * 4, 500, colours, marker="s")
        axes.scatter(3, 0, 500, "C1", marker="s")
        axes.text(3, 0, "?", ha="center", va="center", size=14, weight="bold")
        axes.set(title=protocol, xlabel="visit", xticks=range(1, 5), xlim=(0.3, 4.7))
        axes.set(yticks=[0, 1], yticklabels=["response", "genes"], ylim=(-0.55, 1.55))
        axes.tick_params(length=0)
        axes.spines[:].set_visible(False)
    return figure


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    save("verdicts", verdicts())
    save("courses", courses())
    save("sweep", sweep())
    save("search", search())
    save("protocols", protocols())
    save("ranks", rj.report.plot_ranks(rj.diagnose_rank(rj.datasets.synthetic(rank=3))))
