/** The blank border that the QR standard asks for, in modules. */
const QUIET_ZONE = 4;
const MODULE_PX = 6;

/**
 * Dark on white in either theme, since some cameras cannot read an inverted code.
 * @param {HTMLCanvasElement} canvas
 * @param {string[]} rows
 */
export function drawQr(canvas, rows) {
  const side = rows.length + 2 * QUIET_ZONE;
  canvas.width = canvas.height = side * MODULE_PX;
  const pen = canvas.getContext("2d");
  if (!pen) return;
  pen.scale(MODULE_PX, MODULE_PX);
  pen.fillStyle = "#fff";
  pen.fillRect(0, 0, side, side);
  pen.fillStyle = "#000";
  for (const [y, row] of rows.entries()) {
    for (const [x, module] of [...row].entries()) {
      if (module === "1") pen.fillRect(x + QUIET_ZONE, y + QUIET_ZONE, 1, 1);
    }
  }
}
