"""Decides which columns of a table of positions hold the coordinates, and which may hold names."""

from collections.abc import Sequence
from dataclasses import replace

from wsn_mpi.base.notes import NoteKind
from wsn_mpi.base.wording import listed
from wsn_mpi.errors import InputError
from wsn_mpi.readers.columns import Columns
from wsn_mpi.readers.flags import PlaceFlags
from wsn_mpi.readers.guessing.header import KnownTitles, find_shape, is_number
from wsn_mpi.readers.guessing.node_column import has_name_title
from wsn_mpi.readers.guessing.units import words_in
from wsn_mpi.readers.guessing.vocabulary import NODE_FALLBACKS, NODE_WORDS
from wsn_mpi.readers.sheet import Shape, Sheet, normalise_title
from wsn_mpi.readers.table import Schema

COORDINATES = {
    "x": "x xm posx xpos xcoord easting",
    "y": "y ym posy ypos ycoord northing",
    "z": "z zm posz zpos zcoord",
    "latitude": "latitude lat latdeg latitudedeg breite breitengrad",
    "longitude": "longitude lon londeg longitudedeg long lng lange laenge langengrad",
}
SCHEMA = Schema(
    {"node": NODE_WORDS, **COORDINATES},
    layouts=[("node", "x", "y"), ("node", "x", "y", "z")],
    fallbacks=[("node", words) for words in NODE_FALLBACKS],
)
_PAIRS = ({"latitude", "longitude"}, {"x", "y"})
_REMEDY = "give --position-columns NODE,X,Y, or "


def roles_of(titles: Sequence[str]) -> list[str | None]:
    """What each title means. An angle may also be one word of a title, as in dec_lat_va."""
    roles = SCHEMA.columns(titles)
    if not any(pair <= set(roles) for pair in _PAIRS):
        for at, words in enumerate(map(set[str], map(words_in, titles))):
            angles = [a for a in sorted(_PAIRS[0]) if words & set(COORDINATES[a].split())]
            roles[at] = roles[at] or (angles[0] if len(angles) == 1 else None)
    return roles


def find_place_columns(sheet: Sheet, flags: PlaceFlags) -> tuple[Shape, list[str | None]]:
    """The table's shape, and what each column holds: by flag, by title, or else by position."""
    if flags.columns:
        return _flagged(sheet, flags)
    shape = find_shape(sheet, KnownTitles(roles_of, _PAIRS, SCHEMA.layouts, _REMEDY))
    if not shape.header:
        return shape, list(next(each for each in SCHEMA.layouts if len(each) == shape.width))
    covariates = set(map(normalise_title, flags.covariates))
    roles = [
        None if role == "node" and normalise_title(title) in covariates else role
        for title, role in zip(shape.titles, roles_of(shape.titles), strict=True)
    ]
    where = sheet.where(shape.header)
    if not (pairs := [pair for pair in _PAIRS if pair <= set(roles)]):
        raise InputError(
            f"{where}: {listed(shape.titles, 12)} are not known column names; {_REMEDY}use "
            "node,x,y or node,latitude,longitude"
        )
    needed = pairs[-1] | {"z"} if flags.coordinates == "xy" else pairs[0] | {"z"}
    for role in SCHEMA.spellings:
        if len(alike := [at for at, own in enumerate(roles) if own == role]) > 1:
            if role in needed | {"node"}:
                titles = listed([shape.titles[at] for at in alike])
                raise InputError(
                    f"{where}: the columns {titles} all mean {role}; {_REMEDY}keep one"
                )
            roles = [None if own == role else own for own in roles]
    # A covariate gets the empty role, so that it is not taken for the nodes' names.
    return shape, [
        role or ("" if normalise_title(title) in covariates else None)
        for title, role in zip(shape.titles, roles, strict=True)
    ]


def _flagged(sheet: Sheet, flags: PlaceFlags) -> tuple[Shape, list[str | None]]:
    """Obey `--position-columns`. Without `--coordinates`, titles still say what X and Y are."""
    node, *axes = flags.columns
    words = dict(zip("xyz", axes, strict=False)) | (
        {} if node.lower() == "none" else {"node": node}
    )
    titled = {role: normalise_title(word) for role, word in words.items() if not word.isdecimal()}
    rule = KnownTitles(roles_of, _PAIRS, (), "")
    if titled:
        rule = replace(rule, column_names=Schema(titled, ()).columns, required=[tuple(titled)])
    shape = find_shape(sheet, rule)
    chosen = {sheet.column(shape, word, "--position-columns"): role for role, word in words.items()}
    if len(chosen) < len(words):
        raise InputError(
            f"--position-columns {','.join(flags.columns)} names a column twice; change it"
        )
    if shape.titles and not flags.coordinates:
        x, y = list(chosen)[:2]
        if set(angles := roles_of([shape.titles[x], shape.titles[y]])) == _PAIRS[0]:
            chosen |= {x: str(angles[0]), y: str(angles[1])}
    return shape, [chosen.get(at) for at in range(shape.width)]


def name_columns(
    sheet: Sheet, shape: Shape, roles: Sequence[str | None], *, is_flagged: bool
) -> tuple[dict[int, set[str]], bool]:
    """The names in each column that could name the nodes, with the likeliest column first.

    That is the one with a usual title, or else the first that is unknown, unless two places share
    a name in it. Also return whether that column is in doubt, as it only counts the rows.
    """
    titled = [at for at, role in enumerate(roles) if role == "node"]
    free = [] if is_flagged else [at for at, role in enumerate(roles) if role is None]
    if not (columns := titled + free):
        return {}, False
    axes = [at for at, role in enumerate(roles) if role in COORDINATES]
    indices = {str(at): at for at in (*columns, *axes)}
    cells = Columns.joined(sheet.batches(shape, indices), {}).cells
    names = {at: set(cells[str(at)]) for at in columns}
    if not columns[1:]:
        return names, False
    points = list(zip(*(cells[str(at)] for at in axes), strict=True))
    sound = [
        at
        for at in columns
        if "" not in names[at]
        and len(set(zip(cells[str(at)], points, strict=True))) == len(names[at])
        and (at == columns[0] or _may_be_names(shape.titles[at], names[at]))
    ]
    is_sure = bool(titled) and normalise_title(shape.titles[titled[0]]) in NODE_WORDS.split()
    counts_rows = [[str(n + first) for n in range(len(points))] for first in (0, 1)]
    first = columns[0]
    if is_counter := cells[str(first)] in counts_rows and not is_sure:
        # A column that counts the rows may hide the true numbers of the nodes.
        rivals = [at for at in sound if at != first and has_name_title(shape.titles[at])]
        if (
            rivals
            and not has_name_title(shape.titles[first])
            and (not titled or names[rivals[0]] == names[first])
        ):
            sound.insert(0, rivals[0])
        elif same := [
            at for at in free if names[at] == names[first] and cells[str(at)] != cells[str(first)]
        ]:
            sheet.source.warn(
                NoteKind.DOUBTFUL_SENSORS,
                f"took the nodes' names from {shape.label(first)}, which counts the rows, but "
                f"{shape.label(same[0])} has them in another order; choose with --position-columns",
            )
    return {at: names[at] for at in (titled * is_sure + sound or columns[:1])}, is_counter


def _may_be_names(title: str, cells: set[str]) -> bool:
    is_titled = has_name_title(title) or normalise_title(title).endswith(("id", "code", "no"))
    return is_titled or not any(map(is_number, cells))
