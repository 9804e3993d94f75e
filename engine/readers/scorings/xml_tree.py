"""What the XML formats share."""

import re
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from engine.errors import ApneaRiskError
from engine.readers.files import File
from engine.readers.text import number


def has_element(file: File, *tags: str) -> bool:
    return file.head.lstrip().startswith("<") and bool(re.search(rf"<(\w+:)?({'|'.join(tags)})[\s/>]", file.head))


def root_of(file: File) -> Element:
    """With tags that have lost their namespace."""
    try:
        # The text is decoded already, so the encoding that it declares no longer holds.
        root: Element = fromstring(re.sub(r"^\s*<\?xml[^>]*\?>", "", file.text()))
    except DefusedXmlException:
        raise ApneaRiskError("it defines XML entities, which are not read.") from None
    except (ParseError, ValueError) as error:
        raise ApneaRiskError(f"its XML is damaged ({error}).") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def seconds(text: str | None, what: str) -> float:
    value = number(text or "")
    if value is None:
        raise ApneaRiskError(f"the {what} {text!r} is no number of seconds.")
    return value
