"""Rewrite a Gmsh script as one text that holds only the words that a venue may use.

Gmsh is given this text and never the user's file. Every other word in it is the script's own
variable or macro, and gets a prefix, so that it cannot be a command of any version of Gmsh.
"""

import re
import shutil
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

from fem_mfg.errors import InputError
from fem_mfg.scenario.parameters import Parameters
from fem_mfg.text import read_text
from fem_mfg.venue.formats.geo_words import ALLOWED, EXTENTS, READERS, SKIPPED
from fem_mfg.venue.limits import MAX_GEO_BYTES, MAX_NESTING, in_bytes, require_file

#: What stands before the script's own names in the text that Gmsh gets, and so in its complaints.
OWN = "own__"

_TOKEN = re.compile(
    r"""(?P<space>[ \t\r\n\f]+|//[^\n]*|/\*.*?(?:\*/|\Z))
    |(?P<string>"[^"]*"|'[^']*')
    |(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)
    |(?P<word>[A-Za-z_]\w*)
    |(?P<sign>\.\.\.|::|\|\||&&|\+\+|--|<<|>>|[-+*/=!<>]=|[-+*/=!<>%^&|?:;,.~\#(){}\[\]])
    |(?P<other>.)""",
    re.VERBOSE | re.DOTALL | re.ASCII,
)
_BLOCK_END = r"EndIf|EndFor|Else|Return"
_SHAPES = {".step", ".stp", ".brep", ".iges", ".igs"}
_MAX_FILES = 1000
_MAX_TOKENS = 8_000_000
#: Gmsh cuts a longer string short, and reads the rest of it as code.
_MAX_TOKEN_BYTES = 1000


@dataclass(frozen=True, slots=True)
class _Token:
    """A piece of a script; `gap` is the white space before it, and a `member` follows a dot."""

    kind: str
    text: str
    gap: str
    file: Path
    line: int

    def refusal(self, cause: str) -> InputError:
        shown = self.text[:40] if self.text.isprintable() else ascii(self.text[:40])
        return InputError(
            f"line {self.line}: {shown} {cause}; take it out, or mesh the script yourself in Gmsh "
            "and give the .msh",
            file=self.file,
        )


def safe_script(path: Path, folder: Path, parameters: Parameters | None = None) -> str:
    """Return a script with its includes in place, and copy its CAD shapes into `folder`."""
    tokens = list(_Expansion(path, folder).tokens(path, ()))
    _refuse_unknown_words(tokens)
    _refuse_strings_like_code(tokens)
    return "".join([*_settings(tokens, parameters or Parameters()), *_written(tokens)])


def _settings(tokens: list[_Token], parameters: Parameters) -> Iterator[str]:
    """Yield assignments of the parameters, which `DefineConstant` will then leave alone.

    Each ends in a carriage return, which does not shift the lines in Gmsh's complaints.
    """
    constants, plain, brackets = set[str](), dict[str, _Token](), [""]
    for k, token in enumerate(tokens):
        if token.kind == "sign" and token.text in ("(", "[", "{"):
            brackets.append(tokens[k - 1].text)
        elif token.kind == "sign" and token.text in (")", "]", "}") and brackets[1:]:
            brackets.pop()
        elif _is_own(token) and token.text in parameters.values:
            if brackets[-1] == "DefineConstant" and tokens[k - 1].text in ("[", ","):
                constants.add(token.text)
            elif _texts(tokens, k + 1, 1) == ["="]:
                plain.setdefault(token.text, token)
    for name in sorted(plain.keys() - constants):
        raise InputError(
            f"line {plain[name].line} sets {name}, so the parameter of that name would not count; "
            f"write DefineConstant[ {name} = ... ]; there, or rename the parameter",
            file=plain[name].file,
        )
    for name in sorted(constants):
        yield f"{_own(name)} = {parameters.take(name)!r};\r"


class _Expansion:
    """Puts included files in place, and leaves out the statements that only show or save."""

    def __init__(self, script: Path, folder: Path):
        self.home, self.folder = script.parent.resolve(), folder
        self.files, self.characters, self.tokens_left = 0, 0, _MAX_TOKENS

    def tokens(self, path: Path, including: tuple[Path, ...]) -> Iterator[_Token]:
        tokens, k = list(islice(_tokens(self._text(path, including), path), self.tokens_left)), 0
        self.tokens_left -= len(tokens)
        if not self.tokens_left:
            message = f"has over {_MAX_TOKENS:,} words and signs; mesh it in Gmsh"
            raise InputError(message, file=path)
        while k < len(tokens):
            token = tokens[k]
            if token.kind == "word" and token.text in READERS:
                end = k + (4 if token.text == "ShapeFromFile" else 3)
                yield from self._read(tokens[k:end], (*including, path.resolve()))
            elif (end := _end_of_skipped(tokens, k)) > k:
                gaps = "".join(skipped.gap for skipped in tokens[k:end])
                yield replace(token, kind="space", text="", gap=gaps)
            else:
                end = k + 1
                # Colours have hundreds of names, and none of them matters here.
                colour = k > 0 and tokens[k - 1].text == "Color" and _is_own(token)
                yield replace(token, kind="sign", text="{0,0,0}") if colour else token
            k = end

    def _text(self, path: Path, including: tuple[Path, ...]) -> str:
        require_file(path, MAX_GEO_BYTES)
        text = read_text(path, MAX_GEO_BYTES)
        self.files, self.characters = self.files + 1, self.characters + len(text)
        if len(including) > MAX_NESTING or path.resolve() in including:
            raise InputError(f"includes itself, or nests over {MAX_NESTING} deep", file=path)
        if self.files > _MAX_FILES or self.characters > MAX_GEO_BYTES:
            limit = f"{_MAX_FILES} files or {in_bytes(MAX_GEO_BYTES)}"
            raise InputError(f"is included past the limit of {limit}; mesh it in Gmsh", file=path)
        return text

    def _read(self, statement: list[_Token], including: tuple[Path, ...]) -> Iterator[_Token]:
        """Yield the tokens that replace a statement that names a file."""
        word, *rest = statement
        form = "".join("_" if token.kind == "string" else f"<{token.text}>" for token in rest)
        if form != ("<(>_<)>" if word.text == "ShapeFromFile" else "_<;>"):
            raise word.refusal("needs a plain file name in quotes, to be checked")
        name = rest[-2]
        other = word.file.parent / name.text[1:-1].replace("\\", "/")
        suffix = other.suffix.lower()
        if word.text == "Include" or (word.text == "Merge" and suffix == ".geo"):
            if suffix != ".geo" and not other.resolve().is_relative_to(self.home):
                raise word.refusal("may read only .geo files outside the script's folder")
            yield replace(word, kind="space", text="")
            yield from self.tokens(other, including)
            return
        if suffix not in _SHAPES:
            raise word.refusal("may read only .geo, STEP, IGES and BREP files here")
        require_file(other, 10 * MAX_GEO_BYTES)
        self.files += 1
        if self.files > _MAX_FILES:
            raise word.refusal(f"reads past the limit of {_MAX_FILES} files")
        copy = f"shape-{self.files}{suffix}"
        shutil.copyfile(other, self.folder / copy)
        # As one token, so that no loop can come back between the word and its checked name.
        said = "".join(f'"{copy}"' if token is name else token.text for token in statement)
        yield replace(word, kind="reader", text=said)


def _tokens(text: str, path: Path) -> Iterator[_Token]:
    line, gap, previous = 1, "", ""
    for found in _TOKEN.finditer(text):
        kind, breaks = str(found.lastgroup), found[0].count("\n")
        if kind == "space":
            gap += "\n" * breaks or " "
        else:
            member = kind == "word" and previous == "."
            token = _Token("member" if member else kind, found[0], gap, path, line)
            if token.text in ("'", '"'):
                raise token.refusal("opens a string that is never closed")
            if kind == "other" or "\0" in token.text:
                raise token.refusal("is no part of Gmsh's language")
            if len(token.text.encode()) > _MAX_TOKEN_BYTES:
                raise token.refusal("is too long for Gmsh")
            yield token
            gap, previous = "\n" * breaks, token.text
        line += breaks
    yield _Token("space", "", "\n", path, line)


def _end_of_skipped(tokens: list[_Token], start: int) -> int:
    """Return the index after a statement that only shows or saves, or else `start`."""
    first = tokens[start]
    if first.kind != "word":
        return start
    after = start + 1
    if first.text == "View" and _texts(tokens, after, 1) == ["["]:
        after += 3
    option = _texts(tokens, after, 2)
    if option in ([".", "Color"], [".", "ColorTable"]):
        pass
    elif first.text not in SKIPPED or (first.text == "General" and EXTENTS & set(option)):
        return start
    elif first.text == "General" and start and tokens[start - 1].text in {*"=(,{+-*/"}:
        raise first.refusal("options tell of the computer, and a venue may not read them")
    depth = 0
    for end in range(start, len(tokens)):
        text = tokens[end].text
        depth += (text in ("(", "[")) - (text in (")", "]"))
        if first.text == "Printf" and depth <= 0 and text in (">", ">>"):
            raise first.refusal("writes to a file here, which a venue may not")
        if text == ";":
            return end + 1
    return len(tokens)


def _texts(tokens: list[_Token], start: int, count: int) -> list[str]:
    return [token.text for token in tokens[start : start + count]]


def _refuse_unknown_words(tokens: list[_Token]) -> None:
    """Refuse a word that looks like one of Gmsh's, is not allowed, and is never defined."""
    own = {_stem(name) for name in _defined(tokens)}
    for k, token in enumerate(tokens):
        if token.kind == "word" and token.text[0].isupper():
            known = token.text in ALLOWED or _stem(token.text) in own
            if not known and not (token.text == "General" and EXTENTS & {*_texts(tokens, k, 3)}):
                raise token.refusal(
                    "is no word of geometry or meshing, nor a variable that the script sets"
                )


def _stem(name: str) -> str:
    """Return a name without its index, since `Door~{2}` is Gmsh's way to write `Door_2`."""
    return name.partition("_")[0]


def _defined(tokens: list[_Token]) -> Iterator[str]:
    """Yield the words that the script assigns to, loops over, declares or tests for."""
    # For each open bracket: whether it declares its words, and the word that it is an index of.
    brackets: list[tuple[bool, str]] = []
    name, previous, in_struct = "", "", False
    for token in tokens:
        text = token.text
        in_struct = text == "Struct" or (in_struct and text != ";")
        if text in ("(", "[", "{"):
            asks = previous in ("DefineConstant", "Exists", "GetForced", "GetForcedStr")
            brackets.append((asks, name))
            name = ""
        elif text in (")", "]", "}"):
            name = brackets.pop()[1] if brackets else ""
        elif token.kind == "word":
            name, declared = text, bool(brackets) and brackets[-1][0]
            if in_struct or previous in ("For", "Macro", "Function") or declared:
                yield name
        elif text in ("=", "+="):
            yield name
        elif text != "~":
            name = ""
        previous = text


def _refuse_strings_like_code(tokens: list[_Token]) -> None:
    """Refuse a string with a block's end in it, after which Gmsh would read the rest as code."""
    macros = any(token.text in ("Macro", "Function") for token in tokens)
    for token in tokens:
        if token.kind == "string":
            if re.search(r"EndIf|EndFor|Else(If|(?![A-Za-z_]))", token.text):
                raise token.refusal("is a string that Gmsh could take for code")
            if macros and "Return" in token.text:
                raise token.refusal("is a string that would end a macro")


def _written(tokens: list[_Token]) -> Iterator[str]:
    """Yield the text for Gmsh, in which each line begins with a whole token.

    A loop or a macro comes back to the place where Gmsh last stopped reading: the end of a line,
    or of its buffer. So no string spans two lines, and a long line is cut by carriage returns,
    which end the reading but do not count as lines.
    """
    column = 0
    for k, token in enumerate(tokens):
        text, gap = token.text, token.gap
        if token.kind == "space":
            gap += " "  # What stood on its two sides must not join, as into the start of a comment.
        elif token.kind == "string":
            text = re.sub(r"[\r\n]", " ", text)
        elif token.kind == "member":
            gap = ""
            text = _own(text) if _is_own(tokens[k - 2]) else _without_block_ends(text)
        elif _is_own(token):
            text = _own(text)
        if column > _MAX_TOKEN_BYTES and token.kind != "member":
            gap += "\r"
        gap = re.sub(" +", " ", gap)
        column = len(text.encode()) + (0 if gap.strip(" ") else column + len(gap))
        yield gap + text


def _is_own(token: _Token) -> bool:
    """Return whether a token is one of the script's own variables or macros."""
    return token.kind == "word" and token.text not in ALLOWED and token.text != "General"


def _own(name: str) -> str:
    return OWN + _without_block_ends(name)


def _without_block_ends(name: str) -> str:
    """Return a name with any word that ends a block broken up, so that Gmsh cannot match it."""
    return re.sub(_BLOCK_END, lambda word: f"{word[0][0]}_{word[0][1:]}", name)
