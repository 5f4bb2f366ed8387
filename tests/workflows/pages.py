"""Read a report as a browser would."""

from html.parser import HTMLParser


class Page(HTMLParser):
    """The elements of a page, the text of each kind of element, and its tables' rows."""

    def __init__(self, text):
        super().__init__()
        self.elements, self.texts, self.rows = [], {}, []
        self.in_cell = False
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.elements.append((tag, dict(attrs)))
        self.in_cell |= tag in ("td", "th")
        if tag == "tr":
            self.rows.append([])

    def handle_endtag(self, tag):
        self.in_cell &= tag not in ("td", "th")

    def handle_data(self, data):
        if data.strip():
            self.texts.setdefault(self.elements[-1][0], []).append(data)
            if self.in_cell:
                self.rows[-1].append(data)

    def images(self):
        return [attrs for tag, attrs in self.elements if tag == "img"]


def read(path):
    return Page(path.read_text("utf-8"))
