"""The model file: a zip of NumPy arrays and one JSON document. Loading it runs no code."""

import json
import math
import zipfile
from dataclasses import replace
from typing import IO, Any, get_args

import jax
import jax.numpy as jnp
import numpy as np

from repjax import __version__
from repjax.errors import InputError
from repjax.methods import METHODS
from repjax.runtime.atomic import PathLike, replacing
from repjax.study.cohort import Cohort, Covariate, Normalisation
from repjax.study.cohort.covariates import column_names
from repjax.study.cohort.endpoint import Better, Endpoint, Kind, Ranking
from repjax.study.models.named import Model, named_after
from repjax.study.models.schema import FORMAT, MIGRATIONS, SCHEMAS, VERSION, Arrays, Header, Member
from repjax.study.outputs import check_outputs
from repjax.study.timelines.schedule import as_schedule

_MAX_BYTES = 2**31
_ENDPOINT = "kind", "better", "grades", "response", "event", "known_at", "pending"
_MAY_BE_UNDEFINED = "completion/limit", "signal/merit", "signal/clarity"


class _TooNewError(Exception):
    """The file has a format version or a method that only a later release knows."""


def save(path: PathLike, model: Model, cohort: Cohort | None = None) -> None:
    """Write `model` atomically, as a zip archive of `model.json` and a `.npy` for each array.

    The keys of `model.json` are:

    - `format`, `version`, `written_by`: "repjax-model", 5, and the release.
    - `method`, `converged`: "rep" or "rep-plus"; a boolean.
    - `genes`, `visits`: names, or null where the training arrays had none.
    - `log_offset`, `schedule`: a number and a list of numbers, or null.
    - `normalisation`: null, or `kind`, `reference` (for each gene), `offset` and `shares`.
    - `covariates`: a list of `name` and `levels`, which are empty for a number.
    - `endpoint`: null for plain good and poor responses; or `kind`, `better`, `grades`, `pending`,
      and the columns or visit `response`, `event` and `known_at`.
    - `ranking`: for a score, a grade or a time, the training `values` in rising order, and the
      share that is `reached` at each; or null.

    The arrays, with their axes, are these. The 8 are rep-plus's views.

    - Both methods: `completion/scaling/`: `shift`, `scale`, `mean` (gene).
    - rep: `weights` (gene), `feedback_weight`, `bias`; and in `completion/`: `gene` (gene,
      component), `visit` (visit, component), `loading` (component), `rank`.
    - rep-plus: `centre` (visit, gene), `spread` (gene), `reads` (gene; 1 in its panel),
      `direction` (8, visit, gene), `evidence_gains` (8, 4), `feedback_gains` (2), `intercept`
      (visit), `fade`. In `completion/`: `mean` (visit, gene), `coupling` and `persistence` (visit,
      visit), `axes` (gene, component), `strength` (component), `limit`. In `covariates/`: `mean`
      and `deviation` (covariate), `quantiles` (11, covariate; at normal scores from -2.5 to 2.5, or
      0 if it is not skewed), `direction` (2, visit, covariate), `gains` (2, 2). In `signal/`:
      `merit` (8), `clarity` (visit).

    Args:
        path: the file.
        model: from `fit` or `load`.
        cohort: for a model that was fitted to arrays, the cohort that they came from. Its names
            and transformations are stored, and none of its samples. Matching new files by
            name needs these.

    >>> rj.save(path, rj.fit(rj.datasets.synthetic(), rank=3, lam=0.1, rho=1))
    >>> rj.load(path).genes[:2]
    ('g01', 'g02')
    """
    if not isinstance(model, Model) or np.ndim(model.converged):
        raise InputError("model must be one model from fit; the order is save(path, model)")
    if model._kind not in METHODS.values():
        raise InputError(
            f"{model.method} is a method of your own, and a model file holds no code: it takes "
            "only rep and rep-plus"
        )
    if cohort is not None:
        model = _with_names(model, cohort)
        check_outputs([path], cohort.source.get("name"))
    members = jax.tree.leaves(SCHEMAS[model.method])
    arrays = jax.tree.leaves(model._parameters)
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo("model.json"), json.dumps(_header(model)))
        for member, array in zip(members, arrays, strict=True):
            with archive.open(f"{member.name}.npy", "w") as stream:
                np.save(stream, np.asarray(array), allow_pickle=False)


def load(path: PathLike) -> Model:
    """Read a model that this or an earlier release saved. Loading runs no code.

    Format 4 has no quantiles of the covariates. Format 3 also knows only good and poor responses.
    Format 2 also has only rep-plus's first view, and no panel. Format 1 also lacks the schedule,
    the normalisation, the covariates, and rep-plus's `limit` and `fade`. All are converted, and
    predict as they always did.
    A later format is refused, with a request to upgrade.

    Args:
        path: a file that `save` or `repjax fit` wrote.

    Returns:
        The model, with the names and transformations that were saved with it.
    """
    try:
        with zipfile.ZipFile(path) as archive:
            return _model(*_read(archive))
    except _TooNewError as error:
        raise InputError(
            f"{path}: is from a newer repjax ({error}); this one reads up to version {VERSION}, "
            "so upgrade repjax"
        ) from None
    except Exception as error:  # zipfile, json and NumPy each have many for damaged content
        if isinstance(error, OSError) and error.filename:
            raise InputError(f"{path}: cannot be read: {error.strerror}") from None
        raise InputError(
            f"{path}: is not a repjax model, or is cut short or damaged ({error}); "
            "copy it again, or make one with `repjax fit`"
        ) from None


def _with_names(model: Model, cohort: Cohort) -> Model:
    """Return the model with a cohort's names and transformations, or refuse one that differs."""
    if not isinstance(cohort, Cohort) or cohort.x.shape[1:] != model.shape:
        raise InputError(
            "cohort must be a Cohort with the model's {} genes and {} visits".format(*model.shape)
        )
    for own, theirs in (model.genes, cohort.genes), (model.visits, cohort.visits):
        if own is not None and own != theirs and set(own) == set(theirs):
            raise InputError(
                "cohort has the model's genes or visits in another order; leave it out"
            )
    same_width = len(column_names(cohort.coding)) == len(column_names(model.coding))
    if model.genes is None and same_width:
        model = replace(model, coding=cohort.coding)
    return named_after(model, cohort)


def _header(model: Model) -> Header:
    """Return the contents of `model.json`."""
    return {
        "format": FORMAT,
        "version": VERSION,
        "written_by": __version__,
        "method": model.method,
        "converged": bool(model.converged),
        "genes": model.genes,
        "visits": model.visits,
        "log_offset": model.log_offset,
        "schedule": model.schedule,
        "normalisation": model.normalisation and model.normalisation._asdict(),
        "covariates": [{"name": name, "levels": levels} for name, levels in model.coding],
        "endpoint": None
        if model.endpoint == Endpoint()
        else {key: getattr(model.endpoint, key) for key in _ENDPOINT},
        "ranking": model.ranking and model.ranking._asdict(),
    }


def _read(archive: zipfile.ZipFile) -> tuple[Header, Arrays]:
    """Read the archive's header and arrays, and migrate them to the current format version."""
    if sum(member.file_size for member in archive.infolist()) > _MAX_BYTES:
        raise ValueError("it is larger than any model")
    header = json.loads(archive.read("model.json"))
    if header["format"] != FORMAT or header["version"] < 1:
        raise ValueError("it has another format")
    if header["version"] > VERSION or header["method"] not in SCHEMAS:
        raise _TooNewError(f"format version {header['version']}, method {header['method']!r}")
    arrays = {}
    for name in archive.namelist():
        if name.endswith(".npy"):
            with archive.open(name) as stream:
                arrays[name.removesuffix(".npy")] = _array(stream)
    for version in range(header["version"], VERSION):
        header, arrays = MIGRATIONS[version](header, arrays)
    return header, arrays


def _array(stream: IO[bytes]) -> np.ndarray:
    """Read one `.npy` member that holds numbers.

    Unlike `np.load`, this allocates no more than the member holds, whatever its header says.
    """
    npy = np.lib.format
    first = npy.read_magic(stream) == (1, 0)
    read_header = npy.read_array_header_1_0 if first else npy.read_array_header_2_0
    shape, fortran, dtype = read_header(stream)
    if dtype.kind not in "fi":
        raise ValueError(f"an array holds {dtype}, not numbers")
    values = np.frombuffer(stream.read(), dtype).astype(dtype.newbyteorder("="))
    return values.reshape(shape, order="F" if fortran else "C")


def _model(header: Header, arrays: Arrays) -> Model:
    """Build the model from a file's contents.

    Every field is checked, since the file may have been edited.
    """
    genes = visits = schedule = how = None
    sizes = {"2": 2, "4": 4, "8": 8, "11": 11}
    if header["genes"] is not None or header["visits"] is not None:
        genes = _names(header, "genes")
        sizes["gene"] = len(genes)
    if header["visits"] is not None:
        visits = _names(header, "visits")
        sizes["visit"] = len(visits)
    parameters = jax.tree.map(lambda m: _parameter(m, arrays, sizes), SCHEMAS[header["method"]])
    coding = tuple(
        Covariate(str(_field(each, "name", str)), _names(each, "levels"))
        for each in _field(header, "covariates", list)
    )
    if sizes.get("covariate", 0) != len(column_names(coding)):
        raise ValueError("its covariates and their weights differ in number")
    if header["schedule"] is not None:
        schedule = as_schedule(_field(header, "schedule", list))
        if len(schedule) != sizes["visit"]:
            raise ValueError("its schedule is of other visits")
    if header["normalisation"] is not None:
        how = Normalisation.from_json(header["normalisation"])
        if len(how.reference) not in (0, sizes["gene"]):
            raise ValueError("its normalisation is of other genes")
    offset = _field(header, "log_offset", int, float, type(None))
    converged = jnp.asarray(_field(header, "converged", bool))
    endpoint = _endpoint(header)
    return Model(
        parameters,
        converged,
        genes,
        visits,
        log_offset=None if offset is None else float(offset),
        schedule=schedule,
        normalisation=how,
        coding=coding,
        endpoint=endpoint,
        ranking=_ranking(header, endpoint),
    )


def _endpoint(header: Header) -> Endpoint:
    """Return the header's endpoint, or refuse one that is unknown or that its method cannot fit."""
    if header["endpoint"] is None:
        return Endpoint()
    fields = _field(header, "endpoint", dict)
    plain = {
        key: _field(fields, key, type(getattr(Endpoint(), key)))
        for key in _ENDPOINT
        if key != "grades"
    }
    endpoint = Endpoint(**plain, grades=_names(fields, "grades"))
    if endpoint.kind not in get_args(Kind) or endpoint.better not in get_args(Better):
        raise ValueError(
            f"its endpoint cannot be a {endpoint.kind} of which {endpoint.better} is better"
        )
    if endpoint.is_graded and not METHODS[header["method"]].graded:
        raise ValueError(f"{header['method']} cannot predict a {endpoint.kind}")
    return endpoint


def _ranking(header: Header, endpoint: Endpoint) -> Ranking | None:
    """Return the header's checked distribution of training responses; None if they are binary."""
    if not endpoint.is_graded:
        return None
    fields = _field(header, "ranking", dict)
    both = np.array([_field(fields, key, list) for key in Ranking._fields], float)
    values, reached = both
    rises = values.size and np.isfinite(both).all() and (np.diff(both) > 0).all()
    if not (rises and reached[0] > 0 and reached[-1] <= 1):
        raise ValueError("its ranking is no distribution")
    if endpoint.kind == "grade" and not np.isin(values, range(len(endpoint.grades))).all():
        raise ValueError("its ranking is of other grades")
    return Ranking(tuple(values.tolist()), tuple(reached.tolist()))


def _field(fields: Header, key: str, *kinds: type) -> Any:
    """Return `fields[key]`, or refuse it if it is of none of these types, or not finite."""
    value = fields[key]
    if type(value) not in kinds or (isinstance(value, float) and not math.isfinite(value)):
        raise ValueError(f"{key} cannot be {json.dumps(value):.40}")
    return value


def _names(fields: Header, key: str) -> tuple[str, ...]:
    """Return the list `fields[key]` as names. Refuse a repeated one, except among genes."""
    names = _field(fields, key, list)
    if not all(isinstance(name, str | int | float) for name in names):
        raise ValueError(f"{key} must be a list of names")
    if key != "genes" and len(set(names)) < len(names):  # a user's own `Cohort` may repeat a gene
        raise ValueError(f"{key} has a name twice")
    return tuple(map(str, names))


def _parameter(member: Member, arrays: Arrays, sizes: dict[str, int]) -> jax.Array:
    """Return one member's array, after checking its shape, dtype and values.

    The first array that has an axis adds its length to `sizes`, for the others to match.
    """
    array, axes = arrays[member.name], member.axes.split()
    wanted = tuple(map(sizes.setdefault, axes, array.shape))
    if array.ndim != len(axes) or array.shape != wanted or 0 in map(sizes.get, ("gene", "visit")):
        raise ValueError(f"{member.name} has the wrong shape for the model's genes and visits")
    if array.dtype.kind != ("i" if member.name == "completion/rank" else "f") or array.itemsize < 4:
        raise ValueError(f"{member.name} cannot hold {array.dtype}")
    if member.name not in _MAY_BE_UNDEFINED and not np.isfinite(array).all():
        raise ValueError(f"{member.name} is not finite")
    return jnp.asarray(array)
