export { decodeText } from "./decode.ts";
export { NodeSetError } from "./error.ts";
export { type GroupResolver, needsGroups, type ParseOptions } from "./evaluate.ts";
export { parseHostFile } from "./host-file.ts";
export type { FoldOptions } from "./layout.ts";
export { fold, NodeSet } from "./nodeset.ts";
