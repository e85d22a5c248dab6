// The second step of a push: one archive for all nodes. Its last member says what to do with the others, so that
// nothing is installed from an archive that was cut short.

import { randomBytes } from "node:crypto";
import { posix } from "node:path";
import { type Pack, pack } from "tar-stream";
import { messageOf } from "../../proto/errors.ts";
import { quote } from "../../proto/quoting.ts";
import { checksum, type SumTool } from "./checksum.ts";
import type { Layout } from "./layout.ts";
import { batches, bytesOf, groupBy, preamble, textOf } from "./path.ts";
import type { Plan, Staging } from "./plan.ts";
import { contentOf, type Entry, secondsOf } from "./source.ts";

// GNU tar reads and writes 10 KiB at a time unless TAR_OPTIONS, which other tars ignore, says otherwise.
const LARGE_RECORDS = 'TAR_OPTIONS="-B -b 1024"';
// Smaller files share one run of the checksum tool.
const OWN_SUM_BYTES = 1024 * 1024;
// Headers and small files are joined into messages of this size.
const MESSAGE_BYTES = 128 * 1024;

const TIDY = `tidy() { [ ! -f "$t/more" ] || xargs -0 rm -rf <"$t/more"; rm -rf "$t"; }`;

// `carry` goes by way of a second temporary folder, because mv copies in place from one file system to another.
const FUNCTIONS = `
check() { want=$1; shift; got=$(cd "$t" && if [ $# = 1 ]; then $tool <"$1"; else cat "$@" | $tool; fi)
  [ "\${got%  -}" = "$want" ] || fail "wrong checksum: the data was damaged on its way to the disk"; }
own() { chown "$@" 2>/dev/null || fail "cannot keep the owner $1 of a file to be replaced: use --sudo"; }
put() { cd "$t/$1"; to=$2; shift 2; mv -f "$@" "$to/"; }
carry() { from=$1; near=$2/$name; shift 2; printf '%s\\0' "$near" >>"$t/more"; mkdir -m 700 "$near"
  put $from "$near" "$@"; cd "$near"; mv -f "$@" ../; cd ..; rmdir "$near"; }`;

async function* joined(pieces: AsyncIterable<unknown>): AsyncGenerator<Uint8Array> {
  let held: Uint8Array[] = [];
  let size = 0;
  for await (const piece of pieces) {
    if (!(piece instanceof Uint8Array)) continue;
    held.push(piece);
    size += piece.length;
    if (size < MESSAGE_BYTES) continue;
    yield held.length === 1 ? piece : Buffer.concat(held);
    held = [];
    size = 0;
  }
  yield Buffer.concat(held);
}

export class Shipment {
  readonly files: Entry[];
  /** Why a source could not be read. */
  failure: string | undefined;
  readonly #tool: SumTool;
  readonly #id = randomBytes(6).toString("hex");

  constructor(
    private readonly layout: Layout,
    private readonly staging: Staging,
    private readonly plans: ReadonlyMap<string, Plan>,
    private readonly preserve: boolean,
  ) {
    const distinct = [...new Set(plans.values())];
    const needed = new Set(distinct.flatMap((plan) => plan.needed));
    this.files = layout.entries.filter((entry) => entry.kind === "file" && needed.has(entry));
    this.#tool = distinct.every(({ survey }) => survey.tool === "cksum") ? "cksum" : "sha256sum";
  }

  /** Nodes may share a file system, so each has a temporary folder of its own. */
  get #places(): string {
    const { base } = this.layout;
    return `${preamble(base)} ${TIDY}; name=.ctl-${this.#id}-$CTL_RANK; b=${quote(base)} up=${quote(posix.dirname(base))}
case $b in /*) ;; *) b=$PWD/$b up=$PWD/$up; esac`;
  }

  /**
   * The end of the pipeline outlives its start, and tidies up before the node reports. The detached shell in the
   * middle does the same when the run is killed: its session, pipes and variables do not tie it to the run.
   */
  get script(): string {
    return `${this.#places}; tool=${this.#tool}; ${FUNCTIONS}
${this.layout.create === "parents" ? 'mkdir -p "$up" || exit 1' : ""}
if [ -d "$b" ]; then t=$b/$name; else t=$up/$name; fi
trap 'exit 129' HUP; trap 'exit 130' INT; trap 'exit 143' TERM
{ ( set -e; why=$(mkdir -m 700 "$t" 2>&1) || fail "cannot write in \${t%/*}: \${why##*: }"
  cd "$t"; ${LARGE_RECORDS} tar -xo${this.preserve ? "" : "m"}f -; . ./plan; echo installed >&5 ) |
( exec 4<&0; env -i PATH="$PATH" t="$t" setsid sh -c ${quote(`read -r _; ${TIDY}; tidy`)} <&4 >/dev/null 2>&1 5>&- & ); } 5>&1 |
( trap '' HUP INT TERM PIPE; said=$(cat); tidy; [ "$said" = installed ] )`;
  }

  /** Removes what a node left when even the detached shell was killed. */
  sweepScript(ranks: ReadonlyMap<string, number>): string {
    const cases = [...ranks].map(([node, rank]) => `${quote(node)}) CTL_RANK=${rank};;`).join("\n");
    return `case $CTL_NODE in ${cases} *) exit 1; esac; ${this.#places}; for t in "$b/$name" "$up/$name"; do tidy; done`;
  }

  async *data(onBytes: (count: number) => void): AsyncGenerator<Uint8Array> {
    const archive = pack();
    let abandoned = false;
    this.#fill(archive, onBytes).catch((error: unknown) => {
      if (!abandoned) this.failure = messageOf(error);
      archive.destroy();
    });
    try {
      yield* joined(archive);
    } catch (error) {
      // The input just ends, without the plan: the nodes fail, and tidy up.
      this.failure ??= messageOf(error);
    } finally {
      abandoned = true;
    }
  }

  async #fill(archive: Pack, onBytes: (count: number) => void): Promise<void> {
    const large = this.files.filter(({ stats }) => stats.size >= OWN_SUM_BYTES).map((file) => [file]);
    const lines: string[] = [];
    for (const batch of [...batches(this.files.filter(({ stats }) => stats.size < OWN_SUM_BYTES)), ...large]) {
      const sum = checksum(this.#tool);
      for (const file of batch) {
        await this.#add(archive, file, (piece) => {
          sum.update(piece);
          onBytes(piece.length);
        });
      }
      lines.push(`check '${sum.digest()}' ${batch.map((file) => quote(this.staging.memberOf(file))).join(" ")}`);
    }
    lines.push("case $CTL_NODE in");
    for (const [script, group] of groupBy(this.plans, ([, plan]) => plan.script)) {
      lines.push(`${group.map(([node]) => quote(node)).join("|")})\n${script};;`);
    }
    lines.push('*) fail "the archive is not for the node $CTL_NODE"; esac');
    archive.entry({ name: "plan", mode: 0o600 }, bytesOf(`{ ${lines.join("\n")}\n}\n`));
    archive.finalize();
  }

  async #add(archive: Pack, file: Entry, onPiece: (piece: Buffer) => void): Promise<void> {
    const name = textOf(this.staging.memberOf(file));
    const member = archive.entry({ name, size: file.stats.size, mode: 0o600, mtime: new Date(secondsOf(file) * 1000) });
    let wake = (): void => {};
    let open = true;
    const closed = new Promise<void>((resolve) => {
      member.on("close", () => {
        open = false;
        wake();
        resolve();
      });
    });
    // An error of a member is one of the archive too, whose reader reports it.
    member.on("error", () => {});
    member.on("drain", () => wake());
    for await (const piece of contentOf(file)) {
      if (!open) throw new Error("the archive was closed");
      onPiece(piece);
      if (member.write(piece)) continue;
      await new Promise<void>((resolve) => {
        wake = resolve;
      });
    }
    member.end(undefined);
    await closed;
  }
}
