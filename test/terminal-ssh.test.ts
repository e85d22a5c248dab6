import { execFileSync, spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { join } from "node:path";
import { PassThrough, Readable } from "node:stream";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { withSudo } from "../client/layers/sudo.ts";
import { localTransport } from "../client/local/transport.ts";
import { Agentless } from "../client/route/agentless.ts";
import { ActiveRun } from "../client/run.ts";
import { collect } from "../client/shell/testing.ts";
import { addAccount, cannotTestSudo, startSite } from "./support/account.ts";
import { fileWith } from "./support/dialing.ts";
import { tempFolder } from "./support/folder.ts";
import { isAlive } from "./support/processes.ts";
import { type Sshd, sshdIsMissing, startSshd } from "./support/sshd.ts";
import { until } from "./support/until.ts";

const terminal = { term: "vt220", columns: 91, rows: 23 };

// On many nodes /bin/sh is bash, whose job control differs from dash's.
const AS_BASH = `ForceCommand eval "$(printf %s "$SSH_ORIGINAL_COMMAND" | sed 's,/bin/sh,bash --posix,')"`;

describe.skipIf(sshdIsMissing).each([
  ["ssh", "bash"],
  ["openssh", "sh"],
])("over %s to %s (needs sshd)", (via, sh) => {
  let sshd: Sshd;
  beforeAll(async () => {
    sshd = await startSshd({ server: sh === "bash" ? [AS_BASH] : [] });
  });
  afterAll(() => sshd.stop());

  function transport(sshConfig = sshd.config, notices = []) {
    const ways = new Agentless({ sshConfig }, { notice: (message) => notices.push(message) });
    onTestFinished(() => ways.close());
    return ways.transport({ via }, 8);
  }
  const run = async (spec, onOutput?, input = new PassThrough()) =>
    (await collect(transport(), { spec: { terminal, ...spec }, input }, onOutput))[0];

  test("size, TERM, modes and variables arrive, and nothing else is seen", async () => {
    const A = `\x03\x04\r~.\x7f'é${"x".repeat(20_000)}`;
    const command = `echo $TERM; stty size; stty -a | grep -o 'erase = ^H'; printf %s "$A" >&2; exit 143`;
    expect(await run({ command, env: { A }, terminal: { ...terminal, modes: { VERASE: 8 } } })).toMatchObject({
      exitCode: 143,
      stdout: `vt220\r\n23 91\r\nerase = ^H\r\n${A}`,
    });
  });

  test("every byte passes a raw terminal", async () => {
    const [input, bytes] = [new PassThrough(), Buffer.concat([Buffer.from("\r~."), randomBytes(200_000)])];
    const command = `stty raw -echo -iexten; printf .; head -c ${bytes.length} | cksum`;
    const { stdout } = await run({ command }, () => input.writable && input.end(bytes), input);
    expect(stdout).toContain(execFileSync("cksum", { input: bytes }).toString());
  });

  test("the tail of the output always comes", async () => {
    const nodes = Array.from({ length: 8 }, (_, rank) => `n${rank}`);
    const results = await collect(transport(), { nodes, spec: { terminal, command: "printf %20000s x" } });
    expect(results.map(({ status, stdout }) => [status, stdout.length])).toEqual(nodes.map(() => ["ok", 20_000]));
  });

  test("input ends, and standard error can be kept apart", async () => {
    const spec = { command: "cat; seq 20000 >&2", terminal: { ...terminal, separateStderr: true, modes: { ECHO: 0 } } };
    const stderr = execFileSync("seq", ["20000"]).toString();
    const result = await run(spec, undefined, Readable.from([Buffer.from("half")]));
    expect(result).toMatchObject({ status: "ok", stdout: "half", stderr });
  });

  test("a resize comes before what is typed after it", async () => {
    const input = new PassThrough();
    const resize = (active) => input.writable && [active.resize(50, 10), input.end("\n")];
    expect((await run({ command: "printf .; read x; stty size" }, resize, input)).stdout).toBe(".\r\n10 50\r\n");
  });

  test("Ctrl-C, a kill, a timeout and a hang-up end it", async () => {
    const [command, input] = ["printf $$; exec sleep 300", new PassThrough()];
    expect(await run({ command }, () => input.writable && input.end("\x03"), input)).toMatchObject({
      signal: "SIGINT",
    });
    const half = { command, terminal: { ...terminal, separateStderr: true }, jobControl: true };
    expect(await run(half, (active) => active.kill())).toMatchObject({ signal: "SIGKILL", stderr: "" });
    expect(await run({ ...half, timeoutMs: 300 })).toMatchObject({ status: "timeout", error: null });
    const plan = { nodes: ["n1"], connectTimeoutMs: 30_000, spec: { command, terminal } };
    let pid = 0;
    for await (const event of new ActiveRun(plan, transport())) {
      if (event.type === "output") pid = Number(Buffer.from(event.data));
      if (pid) break;
    }
    await until(() => !isAlive(pid));
  });

  test.for([terminal, undefined])("stops are reported, and SIGCONT resumes (terminal: %o)", async (terminal) => {
    const input = new PassThrough();
    const command = `kill -STOP $$; ${terminal ? "kill -STOP 0;" : ""} printf .; read x; exit 7`;
    const spec = { command, terminal, jobControl: true };
    const active = new ActiveRun({ nodes: ["n1"], connectTimeoutMs: 30_000, spec, input }, transport());
    const seen = [];
    for await (const event of active) {
      if (event.type === "output" && String(event.data).endsWith(".")) active.signal("SIGTSTP");
      if (event.type === "ended") seen.push(event.result.exitCode);
      if (event.type !== "stopped") continue;
      seen.push(event.signal);
      active.signal("SIGCONT");
      if (event.signal === "SIGTSTP") input.write("\n");
    }
    expect(seen).toEqual([...(terminal ? ["SIGSTOP"] : []), "SIGSTOP", "SIGTSTP", 7]);
  });

  test("limits are only ever tightened", async () => {
    const limits = [{ resource: "nofile", soft: 100, hard: Infinity }];
    const { stdout } = await run({ command: "ulimit -Sn; ulimit -Hn", limits, terminal: undefined });
    expect(stdout).toBe(`100\n${execFileSync("sh", ["-c", "ulimit -Hn"])}`);
  });

  test("the ssh-agent is forwarded", async () => {
    const sshAgent = join(tempFolder(), "my 100% agent");
    const agent = spawn("ssh-agent", ["-D", "-a", sshAgent]);
    onTestFinished(() => void agent.kill());
    await once(agent.stdout, "data");
    const config = fileWith(`IdentityAgent "${sshAgent.replace("%", "%%")}"\nInclude ${sshd.config}`);
    const [{ stdout }] = await collect(transport(config), { spec: { command: "ssh-add -l", sshAgent, terminal } });
    expect(stdout).toBe("The agent has no identities.\r\n");
  });

  test.skipIf(cannotTestSudo)(
    "sudo asks on the terminal, and root's command stops and resumes (needs sudo)",
    async () => {
      const account = await addAccount("ALL");
      const site = await startSite(via, [account]);
      onTestFinished(() => site.stop().then(account.remove));
      const [input, command] = [new PassThrough(), 'echo "<$(id -u) $A $(umask) $(ulimit -Sn)>"; read x; exit 9'];
      const limits = [{ resource: "nofile", soft: 99, hard: 99 }];
      const spec = { command, terminal, user: account.name, env: { A: "a" }, umask: 0o002, limits, jobControl: true };
      const sudo = withSudo(transport(site.flags[site.flags.indexOf("-F") + 1]), undefined);
      const active = new ActiveRun({ nodes: ["n1"], connectTimeoutMs: 30_000, spec, input }, sudo);
      let screen = "";
      for await (const event of active) {
        if (event.type === "ended") expect(event.result.exitCode).toBe(9);
        if (event.type === "stopped") active.signal("SIGCONT");
        if (event.type === "stopped") input.write("\n");
        if (event.type !== "output") continue;
        screen += event.data;
        if (/password for \w+: $/.test(screen)) input.write(`${account.password}\n`);
        if (screen.endsWith(">\r\n")) input.write("\x1a");
      }
      expect(screen).toContain("<0 a 0002 99>");
      expect(screen).not.toContain(account.password);
    },
  );

  // The rest is for ctl's own client.
  if (via !== "ssh") return;

  test("a signal that cannot be sent is reported", async () => {
    const narrow = await startSshd({ server: ["MaxSessions 1"] });
    onTestFinished(() => narrow.stop());
    const [notices, input] = [[], new PassThrough()];
    const plan = { spec: { command: "echo up; cat" }, input };
    const results = collect(transport(narrow.config, notices), plan, (active) => active.signal("SIGUSR1"));
    await until(() => notices.length > 0);
    input.end();
    expect(notices).toEqual([expect.stringMatching(/^n1: SIGUSR1 was not delivered.*refused a session/)]);
    expect(await results).toMatchObject([{ status: "ok" }]);
  });
});

test("a local command is refused a terminal", async () => {
  const [result] = await collect(localTransport(), { spec: { command: "echo ran", terminal } });
  expect(result).toMatchObject({ exitCode: null, stdout: "", error: expect.stringContaining("no terminal") });
});

test("a topology may name groups", async () => {
  const reach = { sshConfig: fileWith(""), topology: fileWith("[routes]\nadmin: @doors\n@doors: @web") };
  const groups = { nodesOf: (name) => ({ doors: "gw1", web: "web[1-2]" })[name] };
  const ways = await Agentless.open(reach, {}, async () => groups);
  expect(ways.wayTo("web2", reach).detail).toContain("through gw1");
});
