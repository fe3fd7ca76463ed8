// Copies the libraries from node_modules into assets/vendor, so that cargo needs no Node.js.

import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { buildSync } from "esbuild";

const OUT = "assets/vendor";

/** Each file's exports, which serve as its type declarations too. */
const FILES = {
  preact: `export { createContext, h, render } from "preact";
export { useContext, useEffect, useErrorBoundary, useLayoutEffect, useMemo, useRef, useState } from "preact/hooks";
export { default as htm } from "htm";`,
  uplot: `export { default as uPlot } from "uplot";`,
  "d3-zoom": `export { select } from "d3-selection";
export { zoom, zoomIdentity } from "d3-zoom";`,
  "d3-force": `export { forceLink, forceManyBody, forceSimulation, forceX, forceY } from "d3-force";`,
  tiles: `export { VectorTile } from "@mapbox/vector-tile";
export { PbfReader } from "pbf";
export { PMTiles } from "pmtiles";`,
};

/** @type {Set<string>} */
const packages = new Set();
for (const [name, contents] of Object.entries(FILES)) {
  const { metafile } = buildSync({
    stdin: { contents, resolveDir: "." },
    outfile: `${OUT}/${name}.js`,
    banner: { js: "// Made by vendor.js. See LICENSES.txt." },
    bundle: true,
    format: "esm",
    metafile: true,
    minify: true,
  });
  writeFileSync(`${OUT}/${name}.d.ts`, `${contents}\n`);
  for (const path of Object.keys(metafile.inputs).filter((it) => it.startsWith("node_modules/"))) {
    packages.add(path.match(/^node_modules\/((@[^/]+\/)?[^/]+)/)?.[1] ?? "");
  }
}
writeFileSync(`${OUT}/uplot.css`, readFileSync("node_modules/uplot/dist/uPlot.min.css"));

const licences = [...packages].sort().map((name) => {
  const folder = `node_modules/${name}`;
  const { version, license, author } = JSON.parse(readFileSync(`${folder}/package.json`, "utf8"));
  const file = readdirSync(folder).find((it) => /^licen[cs]e/i.test(it));
  // A package with no such file names its licence and its author.
  const text = file ? readFileSync(`${folder}/${file}`, "utf8") : `${license}, by ${author}`;
  return `${name} ${version}\n\n${text.trim()}\n`;
});
writeFileSync(`${OUT}/LICENSES.txt`, licences.join(`\n${"-".repeat(80)}\n\n`));
