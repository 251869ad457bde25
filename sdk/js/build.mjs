import { execSync } from "node:child_process";
import { copyFileSync, readFileSync, rmSync } from "node:fs";
import { build } from "esbuild";

const browser = { bundle: true, target: "es2022", format: "esm" };
// The validator's package has no licence file, and the bundle may be served alone, so the text goes inside it.
const validatorLicence = readFileSync("licences/cfworker-json-schema.txt", "utf8");
const validatorNotice = `/*! Includes @cfworker/json-schema, under this licence:\n\n${validatorLicence}*/`;

rmSync("dist", { recursive: true, force: true });
execSync("tsc", { stdio: "inherit" });
for (const name of ["LICENSE-APACHE", "LICENSE-MIT"]) copyFileSync(`../../${name}`, `dist/${name}`);

await build({ ...browser, entryPoints: ["src/index.ts"], outfile: "dist/semcast.js" });

// The worker travels as text, since a sandboxed frame may load nothing. It shares the gateway's prelude.
const worker = await build({
  ...browser,
  entryPoints: ["src/convert/worker.ts"],
  format: "iife",
  minify: true,
  write: false,
  define: { PRELUDE: JSON.stringify(readFileSync("../../gateway/sem/src/script/prelude.js", "utf8")) },
});
await build({
  ...browser,
  entryPoints: ["src/convert/index.ts"],
  outfile: "dist/semcast-convert.js",
  banner: { js: validatorNotice },
  define: { WORKER: JSON.stringify(worker.outputFiles[0].text) },
});
