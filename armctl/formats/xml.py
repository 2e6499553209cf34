"""XML from users' files, within limits."""

from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, TreeBuilder, XMLParser

from armctl.errors import ConfigError

MAX_DEPTH = 100


class _LimitedBuilder(TreeBuilder):
    depth = 0

    def start(self, tag: str, attrs: dict[str, str]) -> Element:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise ParseError(f"elements are nested more than {MAX_DEPTH} deep")
        return super().start(tag, attrs)

    def end(self, tag: str) -> Element:
        self.depth -= 1
        return super().end(tag)


def parse_xml(text: str, path: Path) -> Element:
    """Return the root element of decoded text, whatever encoding its first line claims."""
    try:
        if "<!ENTITY" in text:  # They can expand without bound.
            raise ParseError("it defines entities, which are not supported")
        parser = XMLParser(target=_LimitedBuilder())
        parser.feed(text.lstrip())
        root: Element = parser.close()
    except (ParseError, ValueError) as error:
        raise ConfigError(f"{path} is not usable XML: {error}. Mend or export it again.") from None
    return root
