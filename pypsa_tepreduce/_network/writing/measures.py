"""Measures in a network: as placeholders while they are candidates, and as changed lines once built."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from ..._candidates.measures import GAIN, RESTRUNG, hindrances, rated_lines_beside, usable_share
from ..._candidates.table import MEASURES, flags, labels, refuse_rows
from ..._common.arrays import Array
from ..._common.frames import named, period_weights, static
from ..._common.messages import InputError, listing
from ..._grid.candidates import Following
from ..._grid.measures import Measures
from ..limits import activity
from ..pypsa_model import MODELS_ANGLES
from .editing import add, add_carriers, add_transformers_like, remove

# Columns of a placeholder link. The first is one of lines too, and says which line it is for.
LINE_NUMBER = "tep_line"
NEW_X = "tep_x"
MARGIN = "tep_margin"
_SPARE = 10  # on the shift of a new reactance, so that later edits of the line do not meet that limit


def _refuse_unfit_ratings(n: pypsa.Network, rows: pd.DataFrame, with_losses: bool) -> None:
    lines = labels(rows, "line").mask(rows.kind == "ac", rated_lines_beside(n, rows))
    gain = n.lines_t.get(GAIN, pd.DataFrame())
    fit = gain.columns[(gain.ge(0) & gain.le(1)).all()].get_level_values(-1)
    lacking = f"its line has no series from 0 to 1 in n.lines_t[{GAIN!r}]. Give it one."
    refuse_rows(rows, ~lines.isin(fit), lacking)
    with_those = "a dynamic rating cannot go with transmission_losses. Leave one out."
    refuse_rows(rows, np.full(len(rows), with_losses), with_those)


def refuse_unfit_measures(n: pypsa.Network, table: pd.DataFrame, with_losses: bool) -> None:
    if (is_dynamic := flags(table, "dynamic")).any():
        _refuse_unfit_ratings(n, table[is_dynamic], with_losses)
    if (rows := table[table.kind.isin(MEASURES)]).empty:
        return
    lines = static(n, "Line").loc[rows.line]
    is_shifter = (rows.kind == "phase_shifter").to_numpy()
    is_second = ~is_shifter & rows[["kind", "line"]].duplicated(keep=False).to_numpy()
    is_dynamic = flags(rows, "dynamic")
    is_mixed = rows.line.isin(rows.line[is_dynamic]) & rows.line.isin(rows.line[~is_dynamic & ~is_shifter])
    for bad, problem in {
        f"PyPSA {pypsa.__version__} cannot optimise a phase shift. Upgrade it to 1.4": is_shifter
        & (not MODELS_ANGLES),
        "with transmission_losses, a line takes only one row of upgrades. Keep one": is_second & with_losses,
        "a line takes dynamic ratings or other upgrades, and not both. Keep one kind": is_mixed & ~is_shifter,
        **{f"its line {cause}": applies for cause, applies in hindrances(lines).items()},
        "its line has no positive reactance. Give it one": ~(lines.x_pu_eff > 0),
    }.items():
        refuse_rows(rows, np.broadcast_to(problem, len(rows)), f"{bad}.")


def with_their_lines(n: pypsa.Network, table: pd.DataFrame, candidates: pd.DataFrame) -> pd.DataFrame:
    """Expansion limits count an upgrade by its line's length and margin. A shifter's size is its range."""
    is_upgrade, is_shifter = (candidates.kind == kind for kind in MEASURES)
    if not (is_upgrade | is_shifter).any():
        return candidates
    line = labels(table, "line").set_axis(candidates.index)
    return candidates.assign(
        line=line,
        capacity=candidates.capacity.mask(is_shifter, candidates.max_angle),
        length=candidates.length.mask(
            is_upgrade & candidates.length.isna(), line.map(static(n, "Line").length)
        ).mask(is_shifter, 0.0),
        s_max_pu=candidates.s_max_pu.mask(is_upgrade, line.map(usable_share(n))).mask(is_shifter, 1.0),
        x=candidates.x.mask(is_shifter),
    )


def measures_of(n: pypsa.Network, candidates: pd.DataFrame, lines: pd.Index) -> Measures:
    """`lines` are the first branches of the grid. A measure is in service only while its line is."""
    if not len(chosen := np.flatnonzero(candidates.kind.isin(MEASURES))):
        return Measures.none()
    rows = candidates.iloc[chosen]
    own = static(n, "Line").loc[rows.line]
    is_upgrade = (rows.kind == "upgrade").to_numpy()
    share = n.lines_t.s_max_pu.max().reindex(n.lines.index).fillna(n.lines.s_max_pu)
    most = (n.lines.s_nom * share).groupby(level=-1).max()[own.index].to_numpy(dtype=float)
    branch = lines.get_indexer(rows.line)
    reactance = own.x_pu_eff.to_numpy(dtype=float)
    rating = np.where(is_upgrade, rows.capacity, 0.0)
    return Measures(
        candidates=chosen,
        branch=branch,
        reactance=reactance,
        rating=rating,
        stretch=np.nan_to_num(rows.x.to_numpy(dtype=float) / own.x.to_numpy(), nan=1.0),
        shift=np.where(is_upgrade, 0.0, np.deg2rad(rows.capacity) / reactance),
        most_flow=most + np.bincount(branch, rating)[branch],
        active=(activity(n, rows) & activity(n, own)).T,
        is_dynamic=flags(rows, "dynamic").to_numpy(),
    )


def add_placeholders(n: pypsa.Network, rows: pd.DataFrame, sizes: pd.DataFrame) -> None:
    """Links from a bus to itself, which so move no power. Their flow is the shift of the line, in degrees."""
    measures = measures_of(n, rows, n.lines.index)
    n.lines[LINE_NUMBER] = np.where(n.lines.index.isin(rows.line), np.arange(len(n.lines)), np.nan)
    reach = np.where(measures.shift > 0, 1.0, _SPARE * measures.reach * measures.degrees / rows.nominal)
    carrier = np.where(rows.kind == "upgrade", "AC", "phase_shifter")
    add_carriers(n, list(np.unique(carrier)))
    own = {LINE_NUMBER: measures.branch.astype(float), NEW_X: rows.x, MARGIN: rows.s_max_pu}
    links = sizes.assign(
        bus0=rows.bus0, bus1=rows.bus0, carrier=carrier, p_max_pu=reach, p_min_pu=-reach, **own
    )
    add(n, "Link", links.index, **links)


def is_placeholder(links: pd.DataFrame) -> pd.Series:
    return links.reindex(columns=[LINE_NUMBER])[LINE_NUMBER].notna()


def placeholder_rows(n: pypsa.Network, links: pd.DataFrame, size: str = "p_nom_mod") -> pd.DataFrame:
    """What these placeholders stand for, with a shifter's range as its `capacity`."""
    lines = static(n, "Line").reindex(columns=[LINE_NUMBER, "bus0", "bus1"]).dropna()
    names = dict(zip(zip(lines[LINE_NUMBER], lines.bus0, strict=True), lines.index, strict=True))
    links = links.reindex(columns=[LINE_NUMBER, NEW_X, MARGIN, "bus0", "carrier", size])
    line = pd.Series(
        [names.get(key) for key in zip(links[LINE_NUMBER], links.bus0, strict=True)],
        links.index,
        dtype=object,
    )
    is_lost = line.isna() | ~line.map(static(n, "Line").active).astype(bool)
    if is_lost.any():
        raise InputError(
            f"The line of the candidate {listing(links.index[is_lost])} is gone. Remove that link too."
        )
    kind = np.where(links.carrier == "phase_shifter", "phase_shifter", "upgrade")
    columns = {"bus0": links.bus0, "bus1": line.map(lines.bus1), "x": links[NEW_X]}
    return pd.DataFrame({"kind": kind, "line": line, "capacity": links[size] * links[MARGIN], **columns})


def shifter_names(rows: pd.DataFrame, prefix: str) -> pd.Series:
    """The name of the transformer that takes each line's place."""
    lines = pd.Index(rows.line[rows.kind == "phase_shifter"].unique() if "line" in rows else [], dtype=str)
    return pd.Series(f"{prefix} phase_shifter " + lines, lines)


def _refuse_unwritable(n: pypsa.Network, rows: pd.DataFrame, in_service: Array) -> None:
    """PyPSA gives a branch one reactance and one range of angles for all of its life."""
    is_partial = (activity(n, static(n, "Line").loc[rows.line]) & ~in_service).any(axis=0)
    is_lasting = rows.x.notna().to_numpy() | (rows.kind == "phase_shifter").to_numpy()
    if (is_partial & is_lasting).any():
        raise InputError(
            f"The line {listing(rows.line[is_partial & is_lasting])} gets a new reactance or a phase shifter "
            "in only some of its periods, which one PyPSA network cannot hold. Take the periods one at a "
            "time: tep_evaluate(plan.circuits, snapshots=...)."
        )


def following_of(n: pypsa.Network, candidates: pd.DataFrame, lines: pd.Index) -> Following | None:
    """`lines` are the first of the grid's branches."""
    if not (is_following := flags(candidates, "dynamic") & (candidates.kind == "ac")).any():
        return None
    beside = rated_lines_beside(n, candidates).where(is_following, "")
    peak = beside.map(n.lines_t[GAIN].max().groupby(level=-1).max()).fillna(0.0)
    return Following(lines.get_indexer(beside), 1 / (1 + peak.to_numpy(dtype=float)))


def follow_ratings(n: pypsa.Network, circuits: pd.DataFrame) -> None:
    """Give the dynamic ones among these new lines the series of the line beside them."""
    circuits = circuits[flags(circuits, "dynamic")]
    _refuse_unfit_ratings(n, circuits, with_losses=False)
    for name, line in rated_lines_beside(n, circuits).items():
        for new, old in zip(*(n.lines.index[named(n, "Line", [own])] for own in (name, line)), strict=True):
            n.lines_t.s_max_pu[new] = n.lines.s_max_pu[new] * (1 + n.lines_t[GAIN][old])


def _raise_ratings(n: pypsa.Network, upgrades: pd.DataFrame, in_service: Array) -> None:
    """The size is that with all upgrades, and `s_max_pu` takes off what is not yet in service."""
    period = period_weights(n).index.get_indexer(n.snapshots.get_level_values(0)) if n.has_periods else 0
    shares = usable_share(n)
    for label in n.lines.index[named(n, "Line", upgrades.line)]:
        name = label[-1] if n.has_scenarios else label
        capacity = upgrades.capacity.to_numpy() * (upgrades.line == name).to_numpy()
        before = n.lines.s_nom[label]
        after = before + capacity.sum() / shares[name]
        is_varying = label in n.lines_t.s_max_pu
        share = n.lines_t.s_max_pu[label] if is_varying else n.lines.s_max_pu[label]
        added = (in_service @ capacity)[period]
        if flags(upgrades[upgrades.line == name], "dynamic").any():
            if label not in n.lines_t.get(GAIN, ()):
                raise InputError(
                    f"The line {name!r} has a dynamic rating. Give it a series in n.lines_t[{GAIN!r}]."
                )
            added = added * n.lines_t[GAIN][label]
        share = (share * before + added) / after
        if is_varying or np.ptp(share) > 0:
            n.lines_t.s_max_pu[label] = share
        else:
            n.lines.loc[label, "s_max_pu"] = np.max(share)
        n.lines.loc[label, "s_nom"] = after
        n.lines.loc[label, RESTRUNG] = 1.0


def _add_shifters(n: pypsa.Network, shifters: pd.DataFrame, names: pd.Series) -> None:
    """PyPSA shifts the phase only in transformers, so a line with a shifter becomes one."""
    angle = shifters.groupby("line").capacity.sum().rename(names)
    old = static(n, "Line").loc[names.index].set_axis(names.to_numpy())
    add_transformers_like(n, old, ["num_parallel", "length"], phase_shift_min=-angle, phase_shift_max=angle)
    for label in n.lines.index[named(n, "Line", names.index)]:
        new = (label[0], names[label[-1]]) if n.has_scenarios else names[label]
        # Scenarios may differ in the rating, and the reactance counts per unit of that.
        scale = n.lines.s_nom[label] / n.transformers.s_nom[new]
        n.transformers.loc[new, "s_max_pu"] = scale * n.lines.s_max_pu[label]
        if label in n.lines_t.s_max_pu:
            n.transformers_t.s_max_pu[new] = scale * n.lines_t.s_max_pu[label]
    remove(n, "Line", names.index)


def build_measures(n: pypsa.Network, rows: pd.DataFrame, prefix: str) -> None:
    if rows.empty:
        return
    n.calculate_dependent_values()
    in_service = activity(n, rows)
    _refuse_unwritable(n, rows, in_service)
    is_upgrade = (rows.kind == "upgrade").to_numpy()
    _raise_ratings(n, rows[is_upgrade], in_service[:, is_upgrade])
    for line, reactance in rows.set_index("line").x.dropna().items():
        n.lines.loc[named(n, "Line", [line]), ["x", "type"]] = reactance, ""
    if not is_upgrade.all():
        _add_shifters(n, rows[~is_upgrade], shifter_names(rows, prefix))
