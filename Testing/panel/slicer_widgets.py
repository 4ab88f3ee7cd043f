"""Stand-ins for the two widgets of CTK and Slicer that the panel uses, on real Qt, with the quirks of the originals.

Written from qMRMLNodeComboBox and qMRMLSortFilterProxyModel of Slicer 5.10.0 and 5.12.3, and from
ctkCollapsibleButton of the CTK that each bundles. They have the originals' defaults, and only the members in use.
"""

from PySide6 import QtCore, QtWidgets
from vtkmodules.util.misc import calldata_type
from vtkmodules.vtkCommonCore import VTK_OBJECT


def stored_property(kind, name, default):
    def write(self, value):
        vars(self)[name] = value
        self._update()

    return QtCore.Property(kind, lambda self: vars(self).get(name, default), write)


class ctkCollapsibleButton(QtWidgets.QAbstractButton):
    """It shows and hides its direct children itself."""

    collapsed = stored_property(bool, "_collapsed", False)

    def __init__(self):
        super().__init__()
        self.setCheckable(True)
        self.setChecked(True)
        self.setSizePolicy(QtWidgets.QSizePolicy.Policy.Minimum, QtWidgets.QSizePolicy.Policy.Preferred)
        self.setContentsMargins(0, self.fontMetrics().height() + 8, 0, 0)
        self.toggled.connect(lambda opened: self.setProperty("collapsed", not opened))

    def _update(self):
        self.setChecked(not self.collapsed)
        for child in self.findChildren(QtWidgets.QWidget, options=QtCore.Qt.FindChildOption.FindDirectChildrenOnly):
            child.setVisible(not self.collapsed)
        self.setMaximumHeight(self.contentsMargins().top() if self.collapsed else 2**24 - 1)

    def sizeHint(self):
        return self.layout().totalSizeHint() if not self.collapsed else QtCore.QSize(0, self.contentsMargins().top())

    def paintEvent(self, _):
        option = QtWidgets.QStyleOptionButton()
        option.initFrom(self)
        option.rect.setHeight(self.contentsMargins().top())
        painter = QtWidgets.QStylePainter(self)
        painter.drawControl(QtWidgets.QStyle.ControlElement.CE_PushButtonBevel, option)
        title = f"  {'▸' if self.collapsed else '▾'} {self.text()}"
        painter.drawText(option.rect, QtCore.Qt.AlignmentFlag.AlignVCenter | QtCore.Qt.TextFlag.TextShowMnemonic, title)


class qMRMLSortFilterProxyModel(QtCore.QObject):
    hiddenNodeIDs = stored_property("QStringList", "_hidden", ())

    def _update(self):
        self.parent()._update()


class qMRMLNodeComboBox(QtWidgets.QWidget):
    """It follows the scene by itself, and moves to a neighbour when its node goes."""

    nodeActivated = QtCore.Signal(object)
    CPP_SIGNALS = ("nodeActivated(vtkMRMLNode*)",)
    nodeTypes = stored_property("QStringList", "_types", ())
    noneEnabled = stored_property(bool, "_none", False)
    noneDisplay = stored_property(str, "_none_text", "None")
    addEnabled = stored_property(bool, "_add", True)
    removeEnabled = stored_property(bool, "_remove", True)

    def __init__(self):
        super().__init__()
        self._scene, self._filter, self._menu = None, qMRMLSortFilterProxyModel(self), QtWidgets.QComboBox()
        self._menu.setSizeAdjustPolicy(QtWidgets.QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self._menu.activated.connect(self._activate)
        QtWidgets.QHBoxLayout(self).addWidget(self._menu)
        self.layout().setContentsMargins(0, 0, 0, 0)
        self.setEnabled(False)

    def sortFilterProxyModel(self):
        return self._filter

    def setMRMLScene(self, scene):
        assert scene.IsA("vtkMRMLScene")
        self._scene = scene

        @calldata_type(VTK_OBJECT)
        def on_node(_scene, _event, node):
            if any(map(node.IsA, self.nodeTypes)):  # the original changes one row, and never makes its list anew
                self._follow(node)

        tags = [scene.AddObserver(event, on_node) for event in (scene.NodeAddedEvent, scene.NodeRemovedEvent)]
        tags.append(scene.AddObserver(scene.EndBatchProcessEvent, lambda *_: self._update()))
        self.destroyed.connect(lambda: [scene.RemoveObserver(tag) for tag in tags])
        self.setEnabled(True)
        self._update()

    def setCurrentNodeID(self, node_id):
        """The original sends Enter to its list, and so reports an activation. A hidden node gives none."""
        assert isinstance(node_id, str)
        self._update()
        index, before = self._menu.findData(node_id) if node_id else -1, self._menu.currentIndex()
        self._menu.setCurrentIndex(index if index >= 0 else 0 if self.noneEnabled else -1)
        if index not in (-1, before):
            self._activate()

    def _activate(self, *_):
        node_id = self._menu.currentData()
        self.nodeActivated.emit(self._scene.GetNodeByID(node_id) if node_id else None)

    def _follow(self, node):
        row = self._menu.findData(node.GetID())
        if row >= 0 and not self._scene.IsNodePresent(node):
            self._menu.removeItem(row)
        elif row < 0 and self._scene.IsNodePresent(node) and self._accepts(node):
            self._menu.insertItem(
                self._menu.count() - self.addEnabled - self.removeEnabled, node.GetName(), node.GetID()
            )

    def _update(self):
        if self._scene is None or self._scene.IsBatchProcessing():
            return
        items = [(self.noneDisplay, None)] * self.noneEnabled
        items += [(node.GetName(), node.GetID()) for node in self._scene.GetNodes() if self._accepts(node)]
        items += [("Create new node", None)] * self.addEnabled + [("Delete current node", None)] * self.removeEnabled
        index, current = self._menu.currentIndex(), self._menu.currentData()
        self._menu.clear()
        for item in items:
            self._menu.addItem(*item)
        found = self._menu.findData(current) if current else -1
        self._menu.setCurrentIndex(found if found >= 0 else min(max(index, 0), len(items) - 1))

    def _accepts(self, node):
        is_of_type = not self.nodeTypes or any(map(node.IsA, self.nodeTypes))
        return is_of_type and not (node.GetID() in self._filter.hiddenNodeIDs or node.GetHideFromEditors())
