"""Files that were refused and have not been sent again. What they hold could turn a derived "no" into a "yes"."""

from dataclasses import dataclass, replace


@dataclass(frozen=True, slots=True)
class FileTopic:
    source: str
    forms: tuple[str, ...] | None = None  # those with adverse events, results or doses; None if that cannot be told
    site: str | None = None  # if a site sent it


def still_awaited(refused: list[FileTopic], imported: FileTopic) -> list[FileTopic]:
    """One site's file does not stand in for another's, nor one of a source's tables or domains for another."""
    awaited = []
    for file in refused:
        if file.source != imported.source or imported.site not in (None, file.site):
            awaited.append(file)
        elif imported.forms is not None and (forms := tuple(it for it in file.forms or () if it not in imported.forms)):
            awaited.append(replace(file, forms=forms))
    return awaited


def refusal_warnings(refused: list[FileTopic]) -> list[str]:
    return [
        f'A file from source {source} was refused. Until it is mended and imported, no new derived "no" is counted.'
        for source in sorted({it.source for it in refused})
    ]
