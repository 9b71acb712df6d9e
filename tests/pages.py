"""Reading a report as its reader does."""

import base64
import html
import re
from xml.etree import ElementTree


def words(page, section):
    """The text of a section, with single spaces."""
    inside = re.search(f'<section id="{section}">(.*?)</section>', page, re.DOTALL)[1]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", inside)).split())


def picture_words(page):
    """By title, the text in each picture, which must be well-formed SVG."""
    found = re.findall('src="data:image/svg\\+xml;base64,([^"]*)" alt="([^"]*)"', page)
    trees = {title: ElementTree.fromstring(base64.b64decode(source)) for source, title in found}
    return {
        title: " ".join(text.text or "" for text in tree.findall(".//{*}text"))
        for title, tree in trees.items()
    }
