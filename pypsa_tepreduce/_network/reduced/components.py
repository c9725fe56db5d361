"""A reduced network as it now stands. Its components say what the candidates are, whatever was recorded."""

from __future__ import annotations

import zlib
from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa

from ..._candidates.table import OPTIONAL, yearly_costs
from ..._common.arrays import Array
from ..._common.frames import (
    PASSIVE,
    SHORT_TERM,
    capital_costs,
    hours_by_period,
    named,
    period_weights,
    static,
)
from ..._common.messages import InputError, listing
from ..limits import activity, existing_usage, use_up
from ..record import Record, Settings, read_record, unpack_frame
from ..writing.components import (
    BUDGET,
    GROUP,
    GROUP_LIMIT,
    MARKER,
    PHASE_SHIFT,
    TIE_MARKS,
    as_transformers,
    candidates_in,
    free_prefix,
    phase_shifts_of,
)
from ..writing.editing import add, remove
from ..writing.measures import (
    LINE_NUMBER,
    MARGIN,
    NEW_X,
    build_measures,
    is_placeholder,
    placeholder_rows,
    shifter_names,
)
from .guard import remove_guard

OUTAGE = "tep_outage"  # a column of lines and transformers: 1 where the branch may fail
_LETTERS = {"Line": "s", "Link": "p"}
_CHECKED = (*PASSIVE, "Link", "Generator", "Load", "StorageUnit", "Store", "GlobalConstraint")


def link_pairs(links: pd.DataFrame) -> pd.Series:
    """The pair of each link: the link that it is the way back of, or else itself."""
    first: dict[tuple, str] = {}
    for name, number, start, end in zip(links.index, links[MARKER], links.bus0, links.bus1, strict=True):
        first[number, start, end] = name if start == end else first.get((number, end, start), name)
    return pd.Series(
        [first[key] for key in zip(links[MARKER], links.bus0, links.bus1, strict=True)], links.index
    )


def candidate_components(n: pypsa.Network) -> pd.DataFrame:
    """The active ones in their order, without ways back. In the columns, 'nom' stands for s_nom or p_nom."""
    parts = []
    for component, letter in _LETTERS.items():
        table = candidates_in(n, component).query("active")
        table = table[link_pairs(table) == table.index] if component == "Link" else table
        if len(table):
            table = table.rename(columns=lambda name, letter=letter: name.replace(f"{letter}_nom", "nom"))
            cost = capital_costs(n, component)[table.index]
            margin = table[f"{letter}_max_pu"]
            parts.append(
                table.assign(component=component, asset=table.index, capital_cost=cost, margin=margin)
            )
    columns = ["component", "asset", MARKER, "nom", "nom_min", "nom_opt", "nom_mod", "nom_extendable"]
    found = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=columns)
    return found.sort_values(MARKER, kind="stable", ignore_index=True)


def _whole(found: pd.DataFrame, sizes: pd.Series, problem: str) -> Array:
    counts = (sizes / found.nom_mod).to_numpy(dtype=float)
    if (broken := ~(np.abs(counts - counts.round()) < 1e-3)).any():
        raise InputError(
            f"Candidate {listing(found.asset[broken])} has {counts[broken][0]:g} circuits. {problem}"
        )
    return counts.round().astype(int)


def solved_counts(n: pypsa.Network, found: pd.DataFrame) -> Array | None:
    """The circuits that PyPSA's solution or `fix_optimal_capacities` gave each of the `found`."""
    is_open = found.nom_extendable.astype(bool)
    if not n.is_solved and is_open.any():
        return None
    remedy = "The solver relaxed the integers. Solve again without that option."
    return _whole(found, found.nom_opt.where(is_open, found.nom), remedy)


def existing_counts(found: pd.DataFrame) -> Array:
    """The circuits that are there whatever is decided, and that PyPSA's objective no longer counts."""
    sizes = found.nom.where(~found.nom_extendable.astype(bool), np.minimum(found.nom, found.nom_min))
    return _whole(found, sizes, "Make its size a multiple of that of one circuit.")


def _is_terminal(buses: pd.Series) -> pd.Series:
    return buses.str.match(r"tep\d* terminal ")


def _sites(n: pypsa.Network, found: pd.DataFrame) -> pd.DataFrame:
    """The ends as buses of the grid. A terminal's converter shows where it is, also after a renaming."""
    ends = found[["bus0", "bus1"]]
    links = found[found.component == "Link"]
    converters = links[~_is_terminal(links.bus0) & _is_terminal(links.bus1)]
    home = dict(zip(converters.bus1, converters.bus0, strict=True))
    sites = ends.map(
        lambda bus: home.get(bus) or (bus.split(" terminal ", 1)[-1] if bus.startswith("tep") else bus)
    )
    lost = ~sites.isin(static(n, "Bus").index).all(axis=1) | (
        (found.component == "Link") & ~_is_terminal(found.bus1) & ~is_placeholder(found)
    )
    if lost.any():
        raise InputError(
            f"Candidate {listing(found.asset[lost])} ends at a bus or terminal that was renamed or removed. "
            "Restore its name, or remove the candidate."
        )
    return sites


def annual_costs(n: pypsa.Network, found: pd.DataFrame) -> pd.Series:
    """The annual cost of one circuit of each candidate."""
    weights = period_weights(n).to_numpy()
    active = activity(n, found)
    years = (weights * hours_by_period(n).to_numpy() / 8760) @ active / np.maximum(weights @ active, 1e-12)
    return found.capital_cost * found.nom_mod / np.maximum(years, 1e-12)


def _measures(n: pypsa.Network, found: pd.DataFrame) -> pd.DataFrame:
    own = found[is_placeholder(found)]
    return placeholder_rows(n, own.set_axis(own.asset), "nom_mod").set_axis(own.index)


def _with_measures(now: pd.DataFrame, measures: pd.DataFrame) -> pd.DataFrame:
    if measures.empty:
        return now
    is_shifter = measures.kind == "phase_shifter"
    now = now.assign(line="", max_angle=np.nan)
    measures = measures.assign(
        max_angle=measures.capacity.where(is_shifter),
        capacity=measures.capacity.mask(is_shifter),
        s_max_pu=1.0,
        length=np.nan,
    )
    for name, values in measures.items():
        now[name] = now[name].mask(now.index.isin(measures.index), values)
    return now


def current_table(n: pypsa.Network, found: pd.DataFrame, record: Record | None) -> pd.DataFrame:
    """A row for each of the `found`. The record gives the user's own columns and the exact digits."""
    stored = pd.DataFrame() if record is None else unpack_frame(record.candidates)
    if found.empty:
        return stored[:0]
    stored = stored.drop(columns=list(yearly_costs(stored).values()))  # each component has its year's cost
    is_line = found.component == "Line"
    sites = _sites(n, found)
    link_kind = np.where(_is_terminal(found.bus0), "dc", "converter")
    now = sites.assign(
        kind=np.where(is_line, np.where(found.carrier == "transformer", "transformer", "ac"), link_kind),
        capacity=found.nom_mod * found.margin,
        annual_cost=annual_costs(n, found),
        length=found.length,
        x=found.get("x", np.nan),
        r=found.get("r", np.nan),
        efficiency=found.get("efficiency", pd.Series(1.0, found.index)).fillna(1.0),
        s_max_pu=found.margin,
        short_term_rating=found.get(SHORT_TERM, np.nan),
        phase_shift=phase_shifts_of(found),
        min_circuits=np.ceil(found.nom_min / found.nom_mod - 1e-4),
        max_circuits=np.floor(found.nom_max / found.nom_mod + 1e-4),
        **({"build_year": found.build_year, "lifetime": found.lifetime} if n.has_periods else {}),
    )
    now = _with_measures(now, _measures(n, found))
    number = found[MARKER].to_numpy(dtype=int)
    is_recorded = ~found[MARKER].duplicated().to_numpy() & (number < len(stored))
    table = stored.reset_index(drop=True).reindex(np.where(is_recorded, number, -1)).set_axis(found.index)
    was_submarine = table.get("kind", now.kind) == "dc_submarine"
    now["kind"] = now.kind.mask(was_submarine & (now.kind == "dc"), "dc_submarine")
    for name, values in now.items():
        if name in ("kind", "bus0", "bus1", "line"):
            table[name] = values
            continue
        before = table.get(name, pd.Series(np.nan, table.index)).astype(float)
        default = {"r": values, "length": 0.0, "capacity": np.nan}.get(
            str(name), OPTIONAL.get(str(name), np.nan)
        )
        same = np.isclose(before.fillna(default), values.astype(float), rtol=1e-9, equal_nan=True)
        same = (same & is_recorded) | values.isna()
        if not same.all():
            table[name] = before.where(same, values)
    table = table.assign(
        origin=table.get("origin", pd.Series(None, table.index, object)).fillna("added later")
    )
    return table.set_axis(stored.index[number]) if is_recorded.all() else table


def groups_of(found: pd.DataFrame) -> list[tuple[int, float]]:
    """Each candidate's group: the first with which it shares a limit on circuits, and that limit."""
    if found.empty:
        return []
    own = pd.Series(-1.0 - found.index, found.index)
    keys = [found.get(GROUP, own).fillna(own), found.bus0, found.bus1]
    limit = found.get(GROUP_LIMIT, own * np.nan).fillna(np.inf)
    return list(zip(found.index.to_series().groupby(keys).transform("min"), limit, strict=True))


def refuse_what_no_table_holds(n: pypsa.Network) -> None:
    for component, plain in (
        ("Line", {"v_ang_max": np.inf, "type": "", "num_parallel": 1.0, "s_nom_set": np.nan}),
        ("Link", {"marginal_cost": 0.0, "committable": False, "p_set": np.nan, "p_nom_set": np.nan}),
    ):
        table = candidates_in(n, component)
        series = n.components[component]
        edited = {
            name: table.index[(table[name] != value) & table[name].notna()] for name, value in plain.items()
        }
        if component == "Link":
            edited["p_min_pu"] = table.index[
                table.p_min_pu != -table.p_max_pu.where(table.efficiency == 1, 0)
            ]
            edited["a ramp limit"] = table.index[
                table.filter(regex="ramp_limit_(up|down)").notna().any(axis=1)
            ]
        for name in series.defaults.index[series.defaults.status != "Output"].intersection(
            list(series.dynamic)
        ):
            edited[f"a series of {name}"] = table.index.intersection(
                series.dynamic[name].columns.get_level_values(-1)
            )
        for name, names in edited.items():
            if len(names):
                raise InputError(
                    f"Candidate {listing(names)} was given {name}, which tep_plan() cannot honour. "
                    "Undo that, or call optimize()."
                )


def _add_copies(n: pypsa.Network, originals: pd.Series) -> None:
    """Add a fixed line of one circuit for each entry, under the entry's label."""
    lines = static(n, "Line").loc[originals].set_axis(originals.index)
    component = n.components["Line"]
    outputs = component.defaults.index[component.defaults.status == "Output"]
    fixed = {
        "s_nom": lines.s_nom_mod,
        "s_nom_extendable": False,
        "s_nom_mod": 0.0,
        "s_nom_min": 0.0,
        "s_nom_max": np.inf,
    }
    add(n, "Line", lines.index, **lines.drop(columns=outputs, errors="ignore").assign(**fixed))
    ratings = component.dynamic["s_max_pu"]
    for name, original in originals[originals.isin(ratings.columns)].items():
        ratings[name] = ratings[original]
    as_transformers(n, lines.index[lines.carrier == "transformer"])


def fix_candidates(n: pypsa.Network, found: pd.DataFrame, counts: Array) -> pd.DataFrame:
    """Turn that many circuits of each into ordinary components, and remove all that marks `n` as reduced.

    Returns, for each new line or transformer, the `line` that it succeeds and its `share` of that one's flow.
    """
    remove_guard(n)
    measures = _measures(n, found[counts > 0])
    sizes = (counts * found.nom_mod).set_axis(found.asset)
    links = candidates_in(n, "Link")
    for component in _LETTERS:
        table = n.components[component].static
        own = sizes[(found.component == component).to_numpy()]
        chosen = table.index[named(n, component, own.index) & table[f"{_LETTERS[component]}_nom_extendable"]]
        use_up(n, existing_usage(n, component, own[chosen.get_level_values(-1)].set_axis(chosen)))
    is_line = (found.component == "Line").to_numpy()
    old_lines = candidates_in(n, "Line").index
    originals = found.asset[is_line].repeat(counts[is_line])
    taken = static(n, "Line").index.union(static(n, "Transformer").index)
    taken = pd.Index([name.rsplit(" circuit ", 1)[0] for name in taken], dtype=str)
    earlier = originals.map(taken.value_counts()).sub(1).fillna(0).astype(int) if len(originals) else 0
    numbers = originals.groupby(level=0).cumcount() + 1 + earlier
    if len(originals):
        originals = originals.set_axis((originals + " circuit " + numbers.astype(str)).to_numpy())
        _add_copies(n, originals)
    remove(n, "Line", old_lines)
    link_sizes = link_pairs(links).map(sizes[~is_line]).fillna(0.0).mask(is_placeholder(links), 0.0)
    remove(n, "Link", links.index[link_sizes == 0])
    kept = named(n, "Link", links.index)
    n.links.loc[kept, "p_nom"] = link_sizes.reindex(n.links.index[kept].get_level_values(-1)).to_numpy(
        dtype=float
    )
    n.links.loc[kept, ["p_nom_extendable", "p_nom_mod", "p_nom_min", "p_nom_max"]] = [False, 0.0, 0.0, np.inf]
    terminals = pd.Series(pd.unique(links[["bus0", "bus1"]].to_numpy().ravel()), dtype=str)
    idle = terminals[_is_terminal(terminals) & ~terminals.isin(n.links[["bus0", "bus1"]].to_numpy().ravel())]
    for component in ("Generator", "Load", "StorageUnit", "Store"):
        idle = idle[~idle.isin(n.components[component].static.bus)]
    remove(n, "Bus", pd.Index(idle))
    if len(measures):
        prefix = free_prefix(n, ("Transformer",))
        build_measures(n, measures, prefix)
        shifters = shifter_names(measures, prefix)
        originals = pd.concat([originals, shifters.index.to_series(shifters.to_numpy())])
    for component in (*PASSIVE, "Link"):
        marks = [
            MARKER,
            GROUP,
            GROUP_LIMIT,
            OUTAGE,
            BUDGET,
            LINE_NUMBER,
            NEW_X,
            MARGIN,
            PHASE_SHIFT,
            *TIE_MARKS.values(),
        ]
        n.components[component].static.drop(columns=marks, errors="ignore", inplace=True)
    return pd.DataFrame(
        {"line": originals, "share": 1 / originals.map(originals.value_counts()).astype(float)}
    )


def mark_outages(n: pypsa.Network, outages: list[tuple[str, str]]) -> None:
    """Mark the outages in a column, so that they survive renaming and merging."""
    for component in PASSIVE:
        names = [name for kind, name in outages if kind == component]
        n.components[component].static[OUTAGE] = named(n, component, names).astype(float)


def stored_settings(n: pypsa.Network) -> Settings:
    """The options that a reduced network keeps to. A branch added later fails if all others do."""
    record = read_record(n)
    settings: Settings = {} if record is None else record.settings.copy()
    stored = settings.get("branch_outages")
    tables = {name: static(n, name) for name in PASSIVE}
    if any(OUTAGE in table for table in tables.values()):
        unmarked = float(record is not None and record.every_outage)
        settings["branch_outages"] = [
            (component, name)
            for component, table in tables.items()
            for name in table.index[
                table.active & (table.reindex(columns=[OUTAGE])[OUTAGE].fillna(unmarked) > 0)
            ]
            if name not in candidates_in(n, component).index
        ] + [key for key in stored or () if key[0] == "Link"]
    elif stored is not None:
        if missing := [name for kind, name in stored if name not in static(n, kind).index]:
            raise InputError(
                f"The outage of {listing(missing)} is to be secured, but that branch was renamed or removed. "
                "Restore its name and set active=False if need be, or reduce again."
            )
        settings["branch_outages"] = [(kind, name) for kind, name in stored if static(n, kind).active[name]]
    caps = pd.concat([candidates_in(n, name).reindex(columns=[BUDGET]) for name in _LETTERS])[BUDGET].dropna()
    if len(caps):
        settings["max_investment"] = float(caps.min())
    return settings


def _numeric_inputs(n: pypsa.Network, name: str) -> Iterator[pd.DataFrame]:
    """Yield a component's inputs as (snapshots or attributes) × name."""
    component = n.components[name]
    defaults = component.defaults
    inputs = defaults.index[(defaults.status != "Output") & defaults.typ.isin([float, bool])]
    for key in inputs.intersection(list(component.dynamic)):
        series = component.dynamic[key].astype(float)
        # PyPSA stores no series that is its default throughout.
        yield series.loc[:, (series != defaults.default[key]).any()]
    # Less the defaults, which another PyPSA may have more of.
    inputs = inputs.intersection(component.static.columns)
    usual = np.nan_to_num(defaults.default[inputs].to_numpy(dtype=float), posinf=0, neginf=0)
    yield (component.static[inputs].astype(float) - usual).T


def _finite_sum(values: Array) -> float:
    return float(values.sum(where=np.isfinite(values)))


def checksums(n: pypsa.Network) -> dict[str, float]:
    """The sum of each component's numeric inputs. They tell a user what has changed since the reduction."""
    sums = {"weights": float(n.snapshot_weightings.to_numpy().sum())}
    for name in _CHECKED:
        sums[name] = sum(_finite_sum(frame.to_numpy()) for frame in _numeric_inputs(n, name))
    return sums


def placement_checksum(n: pypsa.Network) -> float:
    """A sum that also changes when a value moves to another snapshot, asset or bus."""

    def weighted(frame: pd.DataFrame, columns: Array) -> float:
        rows = np.cos(np.arange(len(frame)))
        return _finite_sum(np.arcsinh(frame.to_numpy(dtype=float)) * np.outer(rows, np.sin(1 + columns)))

    total = 0.0
    for frame in (n.snapshot_weightings, n.investment_period_weightings):
        total += weighted(frame, np.arange(frame.shape[1]))
    for name in (*_CHECKED, "Bus", "Carrier"):
        table = n.components[name].static
        total += sum(weighted(own, table.index.get_indexer(own.columns)) for own in _numeric_inputs(n, name))
        texts = table.filter(regex=r"^(bus\d*|carrier|carrier_attribute|sense|type)$").sort_index(axis=1)
        codes = texts.fillna("").map(lambda text: zlib.crc32(str(text).encode()) % 1000)
        total += weighted(codes.T, np.arange(len(table)))
    return total
