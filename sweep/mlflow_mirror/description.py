"""What MLflow's pages say, in Markdown."""

import re
from collections.abc import Iterable, Sequence

from sweep.analysis.ranking import Ranking
from sweep.analysis.ranking_table import ranking_cells
from sweep.analysis.verdict import sentence
from sweep.store.last_run import Shortfall

NOTE = "mlflow.note.content"  # the tag that holds a description

_LAST_LINE = "wavesweep renews all above this line. Your own notes may follow it."
_LONGEST = 5000  # characters of an experiment's tag in PostgreSQL
_ROW_COUNTS = (10, 5, 2, 0)  # of a ranking, as they fit
_MARKUP = re.compile(r"[<>&|*`\\\[\]#~$@\r\n]|(?<![^\W_])_|_(?![^\W_])|:(?=\S)|(?<=www)\.")


def of_experiment(rankings: Sequence[Ranking], shortfall: Shortfall, before: str) -> str:
    """Each problem's verdict and ranking, and then whatever a user had written."""
    ours, found, theirs = before.partition(_LAST_LINE)
    end = f"{_LAST_LINE}{theirs}" if found else f"{_LAST_LINE}\n\n{ours}".rstrip()
    start = [f"**{shortfall.sentence()}**"] if shortfall.lacking else []
    for rows in _ROW_COUNTS:
        parts, room = [], _LONGEST - len("".join([*start, end])) - 100
        for ranking in rankings:
            part = _of_problem(ranking, shortfall, rows, titled=len(rankings) > 1)
            if (room := room - len(part) - 2) < 0:
                break
            parts.append(part)
        if len(parts) == len(rankings):
            break
    if hidden := len(rankings) - len(parts):
        parts.append(f"{hidden} more problems are in `sweep best` and `sweep report`.")
    return text if len(text := "\n\n".join([*start, *parts, end])) <= _LONGEST else before


def of_run(run_id: str, figures: Iterable[str]) -> str:
    """Its figures, by their paths among its artifacts."""
    return " ".join(f"![{path}](get-artifact?run_uuid={run_id}&path={path})" for path in figures)


def _of_problem(ranking: Ranking, shortfall: Shortfall, rows: int, titled: bool) -> str:
    verdict = f"**{_plain(ranking.title)}:** " * titled + _plain(sentence(ranking, shortfall))
    cells = ranking_cells(ranking, rows)
    if not cells.designs:
        return verdict
    lines = [[_plain(text.strip()) for text in line] for line in (cells.headings, *cells.designs, *cells.baselines[:2])]
    lines.insert(1, ["---"] * len(cells.headings))
    return "\n".join([verdict, "", *(f"| {' | '.join(line)} |" for line in lines)])


def _plain(text: str) -> str:
    """Names come from users' files, and must not become links or markup."""
    return _MARKUP.sub(lambda found: f"&#{ord(found[0])};", text)
