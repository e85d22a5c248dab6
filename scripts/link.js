// esbuild splits only ES modules, and V8 caches only scripts. This makes a script of a piece.
import { transform } from "esbuild";

const pairsOf = (list) => list.split(",").map((item) => item.trim().split(" as "));

/**
 * esbuild would reach each imported name through a getter, which costs much in code that runs once. The values are
 * copied instead, which is the same as long as no exported variable is assigned again; Biome sees to that.
 */
function copyImports(text) {
  const imports = (_, list, piece) => `const {${pairsOf(list).map((pair) => pair.join(":"))}} = require(${piece});`;
  // A module that CommonJS code uses gives its variables their values only when it is told to.
  const setUp = Array.from(text.matchAll(/^var (init_\w+) = __esm\(/gm), ([, name]) => `${name}();`).join("");
  const exports = (_, list) => `${setUp}module.exports = {${pairsOf(list).map((pair) => pair.reverse().join(":"))}};`;
  // Its hundred names would be wrapped likewise, for each module that imports one.
  const unwrapped = text.replaceAll("__toESM(require_internal_mod(), 1)", "require_internal_mod()");
  return unwrapped
    .replace(/^import \{([^}]+)\} from ("\.\/[^"]+");$/gm, imports)
    .replace(/^export \{([^}]+)\};$/m, exports);
}

/** The piece as a property of the object that cli/launcher.ts reads. */
export async function definitionOf(name, text, options) {
  const compact = {
    minifyWhitespace: true,
    minifySyntax: true,
    minifyIdentifiers: name.startsWith("messages-"),
    lineLimit: 200,
  };
  const { code } = await transform(copyImports(text), { ...options, ...compact, logLevel: "error" });
  // esbuild leaves regular expressions as they were written.
  const ascii = code.replace(/[^\0-\x7f]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`);
  return `"./${name}": function (module, require, __filename, __dirname) {${ascii}\n}`;
}
