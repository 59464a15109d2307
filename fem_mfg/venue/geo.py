"""A Gmsh script made safe to run: one text, which starts no program and writes no file.

Gmsh is given this text and never the user's file, so it runs exactly what was checked.
"""

import re
import shutil
from pathlib import Path

from fem_mfg.errors import InputError
from fem_mfg.text import read_text
from fem_mfg.venue.limits import MAX_GEO_BYTES, MAX_NESTING, in_bytes, require_file

_STRING = r""""[^"]*"|'[^']*'"""
_COMMANDS = r"\w*(?:SystemCall|OnelabRun|ExternalProcess)\w*|System|Solver"
_WRITERS = r"CreateDir|DeleteFile|RenameFile|Plugin|SendToServer"
_OUTPUT = r"Save|Print|General|Exit|Sleep"
_READERS = r"Include|Merge|MergeWithBoundingBox|ShapeFromFile"
_SHAPES = {".step", ".stp", ".brep", ".iges", ".igs"}
_MAX_FILES = 1000


def safe_script(path: Path, folder: Path) -> str:
    """The script with its includes in place, and its CAD shapes copied into `folder`."""
    return _Expansion(folder).text(path, ())


class _Expansion:
    def __init__(self, folder: Path):
        self.folder, self.files, self.characters = folder, 0, 0

    def text(self, path: Path, including: tuple[Path, ...]) -> str:
        require_file(path, MAX_GEO_BYTES)
        text = _without_comments(read_text(path, MAX_GEO_BYTES))
        self.files, self.characters = self.files + 1, self.characters + len(text)
        if len(including) > MAX_NESTING or path.resolve() in including:
            raise InputError(f"includes itself, or nests over {MAX_NESTING} deep", file=path)
        if self.files > _MAX_FILES or self.characters > MAX_GEO_BYTES:
            limit = f"{_MAX_FILES} files or {in_bytes(MAX_GEO_BYTES)}"
            raise InputError(f"is included past the limit of {limit}; mesh it in Gmsh", file=path)
        code = _without_strings(text, path)
        _refuse_commands(code, path)
        pieces, done = [], 0
        for word in re.finditer(rf"{_words(_READERS)}|\b(?:{_OUTPUT})\b", code):
            if word.start() >= done:
                end, replacement = self._statement(word, text, code, path, including)
                pieces += [text[done : word.start()], replacement]
                done = end
        return "".join([*pieces, text[done:], "\n"])

    def _statement(
        self, word: re.Match[str], text: str, code: str, path: Path, including: tuple[Path, ...]
    ) -> tuple[int, str]:
        """Where the statement that starts with this word ends, and what takes its place."""
        if re.fullmatch(_OUTPUT, word[0]):
            end = code.find(";", word.end()) + 1 or len(code)
            return end, " " + "\n" * text.count("\n", word.start(), end)
        form = r"\s*\(\s*({0})\s*\)" if word[0] == "ShapeFromFile" else r"\s*({0})\s*;"
        named = re.compile(form.format(_STRING)).match(text, word.end())
        if not named:
            raise _refusal(word, path, "needs a plain file name in quotes, to be checked")
        other = path.parent / named[1][1:-1].replace("\\", "/")
        if word[0] == "Include" or (word[0] == "Merge" and other.suffix.lower() == ".geo"):
            return named.end(), f" {self.text(other, (*including, path.resolve()))} "
        if other.suffix.lower() not in _SHAPES:
            raise _refusal(word, path, "may read only .geo, STEP, IGES and BREP files here")
        require_file(other, 10 * MAX_GEO_BYTES)
        self.files += 1
        copy = f"shape-{self.files}{other.suffix.lower()}"
        shutil.copyfile(other, self.folder / copy)
        return named.end(), text[word.start() : named.end()].replace(named[1], f'"{copy}"')


def _words(pattern: str) -> str:
    """Wherever Gmsh could start to read one: also after a number, or the end of a skipped block."""
    start = "(?<![A-Za-z_])|(?<=EndIf)|(?<=EndFor)|(?<=Else)|(?<=Return)"
    return f"(?:{start})(?:{pattern})(?![A-Za-z0-9_])"


def _without_comments(text: str) -> str:
    def blank(found: re.Match[str]) -> str:
        return found[0] if found[0][0] in "\"'" else " " + "\n" * found[0].count("\n")

    return re.sub(rf"{_STRING}|//[^\n]*|/\*.*?(?:\*/|\Z)", blank, text, flags=re.DOTALL)


def _without_strings(text: str, path: Path) -> str:
    """The text with its strings blanked, so that a line may be named "Exit"."""

    def blank(string: re.Match[str]) -> str:
        if len(string[0]) == 1:
            raise _refusal(string, path, "opens a string that is never closed")
        # Gmsh cuts a long string short, and skips to these words even inside one; either way it
        # would go on to read the rest of the string as code.
        if len(string[0].encode()) > 1000 or re.search(r"EndIf|EndFor|Else(If|\b)", string[0]):
            raise _refusal(string, path, "is a string that Gmsh could take for code; reword it")
        if "Return" in string[0] and re.search(_words("Macro|Function"), text):
            raise _refusal(string, path, "is a string that would end a macro; reword it")
        return re.sub(r"[^\n]", " ", string[0])

    return re.sub(rf"""{_STRING}|["']""", blank, text)


def _refuse_commands(code: str, path: Path) -> None:
    if found := re.search(_words(_COMMANDS), code):
        raise _refusal(found, path, "runs a command, which a venue may not")
    if found := re.search(_words(_WRITERS), code):
        raise _refusal(found, path, "can change files, which a venue may not")
    for found in re.finditer(_words("Printf") + r"(?=([^;]*))", code):
        if ">" in found[1] and _outside_brackets(found[1]).count(">"):
            raise _refusal(found, path, "writes to a file here, which a venue may not")


def _outside_brackets(code: str) -> str:
    depth, kept = 0, []
    for character in code:
        depth += (character in "([") - (character in ")]")
        if depth <= 0:
            kept.append(character)
    return "".join(kept)


def _refusal(found: re.Match[str], path: Path, cause: str) -> InputError:
    line = found.string.count("\n", 0, found.start()) + 1
    return InputError(
        f"line {line}: {found[0][:40]} {cause}; take it out, or mesh the script yourself in Gmsh "
        "and give the .msh",
        file=path,
    )
