"""A schedule as a page, a spreadsheet, JSON, a calendar and a few lines for the terminal."""

from mendgym.report.files import write_report
from mendgym.report.review import write_review
from mendgym.report.short_form import summary_text

__all__ = ["summary_text", "write_report", "write_review"]
