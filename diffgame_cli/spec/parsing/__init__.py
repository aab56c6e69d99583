"""From a spec's text to a checked document, in which every value knows its line."""
