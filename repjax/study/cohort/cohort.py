"""A cohort: the arrays that the functions take, with the names that people use."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from repjax.core.containers import as_array, as_names
from repjax.core.names import counted, listing
from repjax.errors import InputError
from repjax.study.cohort import adjustment
from repjax.study.cohort import normalisation as normalising
from repjax.study.cohort.adjustment import Adjust
from repjax.study.cohort.alignment import align
from repjax.study.cohort.arrays import BY_VISIT, Raw, as_samples
from repjax.study.cohort.fields import CohortFields
from repjax.study.cohort.normalisation import Kind
from repjax.study.cohort.training_record import TrainingRecord
from repjax.study.timelines import moments

Patients = int | str | slice | Sequence[int] | Sequence[str] | Sequence[bool] | np.ndarray
MANY_GROUPS = 10  # are resampled whole, while patients are compared within each of fewer


@dataclass(frozen=True, repr=False, eq=False)
class Cohort(CohortFields):
    """Expression and responses, with their names. `cohort[patients]` selects.

    One that is built by hand may be given masked arrays, lists, or pandas and xarray objects, which
    are matched to its names. It holds them as arrays, and its names as text.

    Attributes:
        x: expression `[patient, gene, visit]`, NaN where missing.
        y: responses `[patient, visit]`: 1 good, -1 poor, NaN unknown. For a score, a grade or a
            time it is the standing among the patients that were read, from -1 (worst) to 1.
        patients, genes, visits: the names along each axis; visits are in time order.
        log_offset: None, or else `x` is the logarithm of the values plus this.
        notes: what the reader left out or assumed.
        source: the file's name, its layout, and the columns that were used.
        covariates: clinical variables `[patient, column]`, NaN where missing.
        coding: which covariate has which of those columns.
        scores: `[patient, visit]`, the score, grade or time itself, or the clinical score on
            which a threshold gave the response.
        groups: each patient's site or family.
        schedule: the planned times that the samples were moved to.
        normalisation: how `x` was made from `raw`.
        depth: log sequencing depth `[patient, visit]`, where the values come from counts.
        raw: the values before normalisation.
        days: `[patient, visit]`, the days since the patient's first sample, if visits were dates.
        annotations: the file's other columns, by patient, where a model's covariates are sought.
        columns: the same by sample, as `[patient, visit]`: numbers, or text with "" for a gap.
        adjust: those of the `columns` that an evaluation adjusts each sample for.
        good: which of the file's responses were taken as good, such as "recist = CR or PR".
        endpoint: the response's `kind`, which way is `better`, and when it became known.
        events: `[patient, visit]`, 1 if a time ended in the event, and 0 if it is censored.
        lateness: `[patient, visit]`, how long after its planned visit each sample was taken.
        earlier: `[patient, visit]`, the scores or responses from before an endpoint that is known
            at a later visit.
    """

    def __repr__(self) -> str:
        sizes = map(counted, self.x.shape, ("patient", "gene", "visit"))
        return f"Cohort({', '.join(sizes)})"

    def __getitem__(self, patients: Patients) -> "Cohort":
        """Select patients by slice, mask, indices or names. They alone teach the normalisation.

        >>> rj.datasets.synthetic()[["P03", "P01"]].patients
        ('P03', 'P01')
        """
        rows = self._rows(patients)
        arrays = (*BY_VISIT, "covariates")
        chosen = replace(
            self,
            **{name: a[rows] for name in arrays if (a := getattr(self, name)) is not None},
            patients=tuple(self.patients[row] for row in rows),
            groups=self.groups and tuple(self.groups[row] for row in rows),
            raw=self.raw and self.raw._replace(x=self.raw.x[rows]),
            annotations={name: column[rows] for name, column in self.annotations.items()},
            columns={name: column[rows] for name, column in self.columns.items()},
        )
        if self.normalisation is None or chosen.raw is None or chosen.raw.aligned:
            return chosen
        return chosen._normalised(chosen.raw, self.normalisation.kind, self.normalisation.shares)

    def without(self, *names: str) -> "Cohort":
        """Return the cohort less some patients, and with some samples missing.

        Args:
            *names: patients, or samples as `patient@visit`. Such a visit keeps its response.

        >>> rest = rj.datasets.synthetic().without("P01", "P02@0")
        >>> rest.patients[0], bool(np.isnan(rest.x[0, :, 0]).all())
        ('P02', True)
        """
        lost = np.zeros(self.y.shape, bool)
        names = as_names(names)
        for name in set(names) - set(self.patients):
            if (place := self.place_of(name)) is None:
                raise self._error(
                    f"has no patient or sample {name!r}; name one as in {self.name_of(0, 0)!r}"
                )
            lost[place] = True
        blanked = replace(
            self,
            x=np.where(lost[:, None], np.nan, self.x),
            depth=None if self.depth is None else np.where(lost, np.nan, self.depth),
            raw=self.raw and self.raw._replace(x=np.where(lost[:, None], np.nan, self.raw.x)),
        )
        return blanked[[patient not in names for patient in self.patients]]

    def name_of(self, patient: int, visit: int) -> str:
        """Return the name `patient@visit` of the sample at these indices.

        Warnings use this name, and `without` and `--ignore` take it.
        """
        return f"{self.patients[patient]}@{self.visits[visit]}"

    def place_of(self, name: str) -> tuple[int, int] | None:
        """Return the patient's and visit's indices of the sample `patient@visit`, or None.

        This is the inverse of `name_of`, in any case and any spelling of the visit.
        """
        patient, _, visit = (part.strip().casefold() for part in name.rpartition("@"))
        patients, visits = ([n.casefold() for n in names] for names in (self.patients, self.visits))
        if patient not in patients:
            return None
        if visit in visits:
            return patients.index(patient), visits.index(visit)
        (time,) = moments.identities([visit])
        times = moments.identities(self.visits)
        return (patients.index(patient), times.index(time)) if time in times else None

    def adjusted(self, adjust: Adjust) -> "Cohort":
        """Return a cohort whose evaluations adjust for these columns, in place of any others.

        Args:
            adjust: names of `columns`, "gaps" for a sample's share of missing genes, or a dict of
                numbers or categories `[patient, visit]`. A clinical outcome is refused.

        >>> rj.datasets.synthetic().adjusted({"batch": np.arange(30) % 3}).adjust
        ('batch',)
        """
        found = adjustment.chosen(adjust, self.columns, self.x, self.y, self._matcher())
        return replace(self, columns=self.columns | found, adjust=tuple(found))

    def adjusted_columns(self) -> dict[str, np.ndarray]:
        """Return every column `[patient, visit]` that an evaluation adjusts for, by name.

        Those that are always adjusted for, such as depth, come before those of `adjust`.
        """
        always = adjustment.automatic(self.depth, self.lateness, self.earlier)
        return always | {name: self.columns[name] for name in self.adjust}

    def logged(self, offset: float | None = None) -> "Cohort":
        """Return the cohort with log(x + offset) as its values.

        Args:
            offset: by default 1 if any value reaches 10, as with counts and percentages. Smaller
                values, which adding 1 would swamp, get the power of ten below their first
                percentile.
        """
        self._check_untransformed()
        if (negative := self.x < 0).any():
            patient, gene, visit = np.unravel_index(negative.argmax(), negative.shape)
            raise self._error(
                f"{self.genes[gene]!r} is negative for patient {self.patients[patient]!r} "
                f"at visit {self.visits[visit]!r}, so it has no logarithm; is it logged already?"
            )
        if offset is None:
            small = (self.x > 0).any() and not (self.x >= 10).any()
            offset = 10 ** np.floor(np.log10(np.quantile(self.x[self.x > 0], 0.01))) if small else 1
        return replace(self, x=np.log(self.x + offset), log_offset=float(offset))

    def normalised(self, kind: Kind) -> "Cohort":
        """Return the cohort with sequencing depth taken out of its values, on a log scale.

        Args:
            kind: "counts" for RNA-seq, which also drops genes with few reads, or "clr" for a
                microbiome.
        """
        normalising.check_kind(kind)
        self._check_untransformed()
        try:
            normalising.check(self.x, kind)
            shares = kind == "clr" and not normalising.are_whole(self.x)
            return self._normalised(Raw(self.x, self.genes), kind, shares)
        except InputError as error:
            raise self._error(str(error)) from None

    def learnt_on(self, train: np.ndarray) -> "Cohort":
        """Return all patients, with the gene filter and normalisation learnt from some alone.

        The result is for one split of a cross-validation. So that all splits have one shape, it
        has every gene that any split could keep, which may be more than `self.genes`. A gene that
        this split drops is 0 in each measured sample.

        Args:
            train: the mask `[patient]` of the training patients.
        """
        how, raw = self.normalisation, self.raw
        if how is None or raw is None or (how.kind == "clr" and not how.shares):
            return self
        samples = as_samples(raw.x)
        possible = normalising.could_be_kept(samples, how.kind)
        taught = np.repeat(np.asarray(train, bool), len(self.visits))
        kept, learnt = normalising.learn(samples[taught], how.kind, how.shares)
        values, depth = normalising.apply(samples[:, kept], learnt)

        padded = np.zeros((len(samples), possible.sum()))
        padded[np.isnan(values).all(axis=1)] = np.nan
        padded[:, kept[possible]] = values
        if learnt.reference:
            reference = np.zeros(len(kept))
            reference[kept] = learnt.reference
            learnt = learnt._replace(reference=tuple(reference[possible].tolist()))
        return self.with_samples(padded, depth, _chosen(raw.genes, possible), learnt, raw)

    def aligned(self, model: TrainingRecord) -> "Cohort":
        """Return the cohort in a model's genes, visits, units and covariates.

        What it lacks is missing.

        Args:
            model: a `Model` that has the names of its genes and visits.

        >>> cohort = rj.datasets.synthetic()
        >>> rj.save(path, rj.fit(cohort.x, cohort.y, rank=3, lam=0.1, rho=1), cohort)
        >>> rj.datasets.synthetic(3, 40, 2).aligned(rj.load(path))
        Cohort(3 patients, 50 genes, 6 visits)
        """
        cohort = align(self, model)
        return cohort if cohort.log_offset == model.log_offset else cohort.logged(model.log_offset)

    def _normalised(self, raw: Raw, kind: Kind, shares: bool) -> "Cohort":
        """Learn a normalisation from all of `raw`, and return the cohort normalised by it."""
        samples = as_samples(raw.x)
        kept, learnt = normalising.learn(samples, kind, shares)
        values, depth = normalising.apply(samples[:, kept], learnt)
        return self.with_samples(values, depth, _chosen(raw.genes, kept), learnt, raw)

    def _rows(self, patients: Patients) -> np.ndarray:
        """Return the indices of the selected patients. Refuse an empty or repeating selection."""
        if isinstance(patients, tuple) and any(isinstance(part, slice) for part in patients):
            raise self._error("only patients can be selected; index its .x for genes or visits")
        if getattr(getattr(patients, "dtype", None), "kind", "") == "b":
            patients = self._matcher().match("the mask", patients, "patient")
        wanted = patients if isinstance(patients, slice) else np.atleast_1d(as_array(patients))
        if isinstance(wanted, np.ndarray) and (wanted.dtype.kind in "OU" or not wanted.size):
            rows = {name: row for row, name in enumerate(self.patients)}
            if absent := [name for name in wanted.ravel() if name not in rows]:
                raise self._error(f"has no patient {listing(absent)}")
            wanted = np.array([rows[name] for name in wanted.ravel()], int)
        try:
            found = np.arange(len(self))[wanted]
        except (IndexError, TypeError) as error:
            raise self._error(f"cannot select among its {len(self)} patients: {error}") from None
        if found.ndim != 1 or not found.size:
            raise self._error("select one or more patients, by slice, mask, indices or names")
        if repeated := _chosen(self.patients, np.bincount(found) > 1):
            raise self._error(
                f"{listing(repeated)} cannot be selected twice: "
                "one copy of a patient would train the model that is tested on the other"
            )
        return found

    def _check_untransformed(self) -> None:
        if self.log_offset is not None or self.normalisation is not None:
            raise self._error("is logged already")

    def _error(self, problem: str) -> InputError:
        return InputError(f"{self.source.get('name', 'cohort')}: {problem}")


def _chosen(names: tuple[str, ...], mask: np.ndarray) -> tuple[str, ...]:
    """Return the names at which `mask` is true."""
    return tuple(names[index] for index in np.flatnonzero(mask))
