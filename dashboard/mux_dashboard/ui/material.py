"""The look of the Material widgets, in the light theme and the dark."""

from typing import Any

PRIMARY = "#1F5F99"


def _material(primary: str, icons: str) -> dict[str, Any]:
    def root(**style: Any) -> dict[str, Any]:
        return {"styleOverrides": {"root": style}}

    text = {"fontSize": "14px", "letterSpacing": 0}
    return {
        "palette": {"primary": {"main": primary}, "default": {"dark": icons}},
        "typography": {"body1": text, "body2": text, "button": text | {"textTransform": "none"}},
        "components": {
            "MuiAppBar": root(background=f"{PRIMARY} !important", color="#FFF !important"),
            "MuiToolbar": root(minHeight="48px !important"),
            "MuiButton": root(padding="3px 12px", whiteSpace="nowrap"),
            "MuiChip": root(height=22, fontSize=12, **{"& .MuiChip-deleteIcon": {"fontSize": 16}}),
            "MuiMenuItem": {"defaultProps": {"dense": True}},
            "MuiTooltip": {
                "styleOverrides": {"tooltip": {"fontSize": 12}},
                "defaultProps": {"enterTouchDelay": 0, "leaveTouchDelay": 6000},
            },
        },
    }


THEME = {"light": _material(PRIMARY, "#757575"), "dark": _material("#7DB8EC", "#BDBDBD")}

#: The page's header must hold its buttons on a phone too.
PAGE = {
    "& .title": {"fontSize": {"xs": 15, "sm": 18}, "whiteSpace": "nowrap"},
    "& .header .MuiToolbar-root": {"paddingLeft": "16px", "paddingRight": {"xs": "4px", "sm": 2}},
}
