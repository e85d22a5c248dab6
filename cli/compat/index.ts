/** Takes the words after the tool's name, and returns its exit status. */
type Main = (argv: string[]) => Promise<number>;

/** The older tools that ctl stands in for. Each is loaded only when it is called. */
export const TOOLS: Record<string, Main> = {
  clush: async (argv) => (await import("./clush.ts")).main(argv),
  clubak: async (argv) => (await import("../fold/main.ts")).foldMain(argv, "clubak"),
  nodeset: async (argv) => (await import("../nodeset/main.ts")).nodesetMain(argv),
  cluset: async (argv) => (await import("../nodeset/main.ts")).nodesetMain(argv, "cluset"),
  queue: async (argv) => (await import("./queue.ts")).queueMain(argv),
  qsh: async (argv) => (await import("./queue.ts")).qshMain(argv),
  jsh: async (argv) => (await import("./jsh.ts")).jshMain(argv),
  dtop: async (argv) => (await import("./dtop.ts")).dtopMain(argv),
  "cook-rsh": async (argv) => (await import("./cook-rsh.ts")).cookRshMain(argv),
};
