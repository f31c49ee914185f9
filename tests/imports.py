#!/usr/bin/env python3
"""Finds import circles in the workspace's crates, between files and between sibling folders.

A name is followed through re-exports to the file that defines it, so a re-export alone is no import. Comments and
`#[cfg(test)]` code are passed over. Only paths are read, so a method that another file adds to a type is not seen.
"""

import argparse
import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
TOKEN = re.compile(
    r"""//[^\n]* | /\*.*?\*/ | [bc]?r(\#*)".*?"\1 | "(?:\\.|[^"\\])*" | '(?:\\.[^']*|[^'\\])'
    | (?P<code> \w+ | :: | \.\. | \S )""",
    re.DOTALL | re.VERBOSE,
)
ITEMS = {"const", "enum", "fn", "static", "struct", "trait", "type", "union"}
OPENING, CLOSING = {"(", "[", "{"}, {")", "]", "}"}
TEST_ONLY = ["#", "[", "cfg", "(", "test", ")", "]"]

# For each file or folder, the names that it takes from each other one.
Graph = dict[Path, dict[Path, set[str]]]


@dataclass(eq=False)
class Module:
    file: Path
    parent: "Module | None"
    children: dict[str, "Module"] = field(default_factory=dict)
    items: set[str] = field(default_factory=set)
    imports: dict[str, list[str]] = field(default_factory=dict)
    globs: list[list[str]] = field(default_factory=list)
    paths: list[list[str]] = field(default_factory=list)


def tokens_of(file: Path) -> list[str]:
    return [match["code"] for match in TOKEN.finditer(file.read_text()) if match["code"]]


def end_of_item(tokens: list[str], start: int) -> int:
    """The position after the item, field or statement that begins at `start`."""
    depth, is_item = 0, False
    for at in range(start, len(tokens)):
        token = tokens[at]
        is_item |= depth == 0 and (token in ITEMS or token in ("impl", "let"))
        depth += (token in OPENING) - (token in CLOSING)
        if depth < 0:
            return at
        if depth == 0 and (token in (";", "}") or (token == "," and not is_item)):
            return at + 1
    return len(tokens)


def use_tree(tokens: list[str]) -> Iterator[tuple[str, list[str]]]:
    """Each name that a `use` brings in, or `*`, with its path. The tokens run from after `use` to the semicolon."""
    prefixes: list[list[str]] = [[]]
    path: list[str] = []
    alias = None
    for before, token in zip(["", *tokens], tokens, strict=False):
        if token == "{":
            prefixes.append(prefixes[-1] + path)
            path = []
        elif token in (",", "}", ";"):
            if path:
                whole = prefixes[-1] + ([] if path == ["self"] else path)
                yield alias or whole[-1], whole
            path, alias = [], None
            if token == "}":
                prefixes.pop()
        elif before == "as":
            alias = token
        elif token not in ("::", "as"):
            path.append(token)


def parse(tokens: list[str], file: Path, folder: Path, parent: Module | None) -> Module:
    """Reads a module and those within it, whose files are in `folder`."""
    module = Module(file, parent)
    at = depth = 0
    while at < len(tokens):
        token, before, end = tokens[at], tokens[at - 1] if at else "", at + 1
        if tokens[at : at + len(TEST_ONLY)] == TEST_ONLY:
            end = end_of_item(tokens, at)
        elif token == "mod":
            name, end = tokens[at + 1], end_of_item(tokens, at)
            if tokens[at + 2] == ";":
                source = folder / name / "mod.rs" if (folder / name / "mod.rs").exists() else folder / f"{name}.rs"
                module.children[name] = parse(tokens_of(source), source, folder / name, module)
            else:
                module.children[name] = parse(tokens[at + 3 : end - 1], file, folder / name, module)
        elif token == "use" and tokens[at + 1] != "<":
            end = tokens.index(";", at) + 1
            for name, path in use_tree(tokens[at + 1 : end]):
                if name == "*":
                    module.globs.append(path[:-1])
                    continue
                module.imports[name] = path
                # A private import counts even if its name is never written again, as a trait's may not be.
                if before not in ("pub", ")"):
                    module.paths.append(path)
        elif before in ITEMS or tokens[max(at - 2, 0) : at] == ["macro_rules", "!"]:
            if depth == 0:
                module.items.add(token)
        elif token.isidentifier() and before not in (".", "::"):
            while tokens[end : end + 1] == ["::"] and tokens[end + 1].isidentifier():
                end += 2
            # A lone word in lower case that is not called is a variable or a field.
            if end > at + 1 or token[0].isupper() or tokens[end : end + 1] in (["("], ["!"], ["::"]):
                module.paths.append(tokens[at:end:2])
        depth += (token in OPENING) - (token in CLOSING)
        at = end
    return module


def resolve(module: Module, path: list[str], seen: tuple[object, ...] = ()) -> tuple[Module, str | None] | None:
    """The module that `path` names, or the one that defines its item and that item. None if it is outside the crate."""
    if not path:
        return module, None
    if (module, path[0]) in seen:
        return None
    name, rest, deeper = path[0], path[1:], (*seen, (module, path[0]))
    if name == "self" or (name == "crate" and not module.parent):
        return resolve(module, rest, seen)
    if name in ("crate", "super") and module.parent:
        return resolve(module.parent, path if name == "crate" else rest, seen)
    # A function may share its name with a module, which is meant only if the path goes on.
    if name in module.children and rest:
        return resolve(module.children[name], rest, seen)
    if name in module.items:
        return module, name
    if name in module.imports:
        imported = module.imports[name] + rest
        if imported[0] in module.children:
            return resolve(module.children[imported[0]], imported[1:], deeper)
        return resolve(module, imported, deeper)
    if name in module.children:
        return module.children[name], None
    return next(filter(None, (resolve(module, glob + path, deeper) for glob in module.globs)), None)


def add_imports(module: Module, files: Graph) -> None:
    for path in module.paths:
        target, item = resolve(module, path) or (module, None)
        if item and target.file != module.file:
            files[module.file][target.file].add(item)
    for child in module.children.values():
        add_imports(child, files)


def between_siblings(files: Graph) -> Graph:
    """The same imports, each between the two entries of the innermost folder that holds both of its files."""
    siblings: Graph = defaultdict(lambda: defaultdict(set))
    for source, targets in files.items():
        for target, names in targets.items():
            parts = next(n for n, (a, b) in enumerate(zip(source.parts, target.parts, strict=False), 1) if a != b)
            siblings[Path(*source.parts[:parts])][Path(*target.parts[:parts])] |= names
    return siblings


def circles(graph: Graph) -> list[list[Path]]:
    """The strongly connected components that have more than one member."""
    reach: dict[Path, set[Path]] = {}
    for start in graph:
        reach[start], frontier = set(), {start}
        while frontier := {target for node in frontier for target in graph.get(node, ())} - reach[start]:
            reach[start] |= frontier
    components = {frozenset(other for other in reach[node] if node in reach.get(other, ())) for node in graph}
    return sorted(sorted(component) for component in components if component)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path, help="report only the circles with a member in one of these")
    folders = [folder.resolve() for folder in parser.parse_args().folders] or [ROOT]
    if missing := [folder for folder in folders if not folder.exists()]:
        parser.error(f"{missing[0]} does not exist")

    files: Graph = defaultdict(lambda: defaultdict(set))
    for root in [*ROOT.glob("*/src/lib.rs"), *ROOT.glob("common/*/src/lib.rs"), *ROOT.glob("*/src/main.rs")]:
        add_imports(parse(tokens_of(root), root, root.parent, None), files)
    siblings = between_siblings(files)
    found = [("files", files, circle) for circle in circles(files)]
    # A circle between folders may pass through files that lie beside them.
    found += [("folders", siblings, circle) for circle in circles(siblings) if sum(map(Path.is_dir, circle)) > 1]
    found = [entry for entry in found if any(path.is_relative_to(folder) for path in entry[2] for folder in folders)]

    for kind, graph, circle in found:
        print(f"A circle between {kind}:")
        for source in circle:
            print(f"  {source.relative_to(ROOT)} imports")
            for target in sorted(graph[source].keys() & circle):
                print(f"    {target.relative_to(ROOT)}: {', '.join(sorted(graph[source][target]))}")
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main())
