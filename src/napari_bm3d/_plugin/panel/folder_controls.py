"""The part of a widget that works through a folder."""

from contextlib import suppress
from pathlib import Path

from magicgui import widgets
from magicgui.types import FileDialogMode
from qtpy.QtWidgets import QPlainTextEdit
from superqt import QCollapsible

from ..._request import Verb
from .layout import form, wrapped_label


class FolderControls(QCollapsible):
    def __init__(self, verb: Verb) -> None:
        super().__init__("A whole folder")
        self._verb, self._suggested = verb, ""
        about = wrapped_label()
        about.value = (
            f"{verb.do.capitalize()} every image in a folder and its subfolders, with the settings "
            "above. Files that have a result are left out."
        )
        self.source = widgets.FileEdit(mode=FileDialogMode.EXISTING_DIRECTORY, label="Images")
        self.target = widgets.FileEdit(mode=FileDialogMode.EXISTING_DIRECTORY, label="Results")
        for each in (self.source, self.target):
            each.line_edit.value, each.choose_btn.text = "", "Choose…"
        self.start = widgets.PushButton(text=f"{verb.do.capitalize()} folder")
        self.log = QPlainTextEdit()
        self.log.setReadOnly(True)
        self.log.setFixedHeight(130)
        self.log.hide()
        self._parts = about, form("Results", self.source, self.target), self.start
        for part in (*(each.native for each in self._parts), self.log):
            self.addWidget(part)
        self.source.line_edit.changed.connect(self._suggest_target)

    def _suggest_target(self, text: str) -> None:
        if self.target.line_edit.value == self._suggested:
            source = Path(text.strip()).expanduser()
            self._suggested = f"{source} {self._verb.done}" if source.name else ""
            self.target.line_edit.value = self._suggested

    def folders(self) -> list[Path]:
        texts = [str(each.line_edit.value).strip() for each in (self.source, self.target)]
        if not all(texts):
            raise ValueError("Choose the folder with the images, and one for the results.")
        return [Path(text).expanduser() for text in texts]

    def tell(self, line: str) -> None:
        with suppress(RuntimeError):  # a job outlives its widget
            self.log.show()
            self.log.appendPlainText(line)
