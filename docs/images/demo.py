"""Run the demo and save what it printed as demo.svg: python docs/images/demo.py"""

from pathlib import Path

from rich.console import Console
from rich.terminal_theme import TerminalTheme

from linsep._cli.demo.story import tell
from linsep._cli.demo.view import Screen

THEME = TerminalTheme(
    background=(22, 27, 34),
    foreground=(230, 237, 243),
    normal=[
        (72, 79, 88), (255, 123, 114), (86, 211, 100), (227, 179, 65),
        (121, 192, 255), (210, 168, 255), (86, 212, 221), (230, 237, 243),
    ],
)  # fmt: skip
# Rich's own template links a web font.
SVG = """\
<svg viewBox="0 0 {width} {height}" width="{width}" xmlns="http://www.w3.org/2000/svg">
<style>
.{unique_id}-matrix {{
  font: {char_height}px/{line_height}px Menlo, Consolas, "DejaVu Sans Mono", monospace;
}}
.{unique_id}-title {{ font: bold 18px sans-serif; }}
{styles}
</style>
<defs>{lines}</defs>
{chrome}
<g transform="translate({terminal_x}, {terminal_y})" class="{unique_id}-matrix">{matrix}</g>
</svg>
"""

console = Console(width=78, record=True, force_terminal=False, force_interactive=False)
tell(Screen(console))
picture = Path(__file__).with_suffix(".svg")
console.save_svg(str(picture), title="linsep demo", theme=THEME, code_format=SVG)
