"""ROS parameters from the settings' declarations."""

from typing import Any

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor, SetParametersResult
from rclpy.exceptions import InvalidParameterValueException

from ..formats.config import NodeSettings, all_rules
from ..settings import Rule, Settings, unknown_name

_ROS_OWN = ("use_sim_time", "start_type_description_service", "qos_overrides")


def _descriptor(default: Any, rule: Rule) -> ParameterDescriptor:
    """Typing is dynamic so that YAML's `20` may stand for 20.0."""
    text = f"{rule.description} [{rule.unit}]" if rule.unit else rule.description
    descriptor = ParameterDescriptor(description=text, additional_constraints=rule.allowed, dynamic_typing=True)
    if rule.limits and isinstance(default, float):
        descriptor.floating_point_range = [
            FloatingPointRange(from_value=float(rule.limits[0]), to_value=float(rule.limits[1]))
        ]
    elif rule.limits and isinstance(default, int):
        descriptor.integer_range = [IntegerRange(from_value=int(rule.limits[0]), to_value=int(rule.limits[1]))]
    return descriptor


class Parameters:
    def __init__(self, node: Any, role: str) -> None:
        self._node, self.frozen = node, False
        self._rules = {name: entry for name, entry in all_rules().items() if role in entry[1].nodes}
        self._refused: dict[str, Any] = {}  # starting values that were out of range: `configure` reports them
        overrides = node._parameter_overrides
        for name, (default, rule) in self._rules.items():
            value = list(default) if isinstance(default, tuple) else default
            try:
                node.declare_parameter(name, value, _descriptor(default, rule))
            except InvalidParameterValueException:
                node.declare_parameter(name, value, _descriptor(default, rule), ignore_override=True)
                self._refused[name] = overrides[name].value
        for name in overrides.keys() - all_rules().keys():
            if not name.startswith(_ROS_OWN):
                node.get_logger().warning(str(unknown_name(name, all_rules())))
        node.add_on_set_parameters_callback(self._on_set)

    def _on_set(self, parameters: list[Any]) -> SetParametersResult:
        for parameter in (each for each in parameters if each.name in self._rules):
            if self.frozen:
                return SetParametersResult(
                    successful=False, reason=f"{parameter.name}: read at `configure`; clean up the node first"
                )
            self._refused.pop(parameter.name, None)
        return SetParametersResult(successful=True)

    def read(self) -> tuple[Settings, NodeSettings]:
        values = {name: self._refused.get(name, self._node.get_parameter(name).value) for name in self._rules}
        own = {name: values.pop(name) for name in values.keys() & NodeSettings.rules().keys()}
        return Settings.of(values), NodeSettings.of(own)
