import { execFileSync, spawnSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { buildSync } from "esbuild";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { type Cluster, CTL, jsonLines, runCtl, startCluster, tempFolder, until } from "./support/cluster.ts";
import { type Sshd, sshdIsMissing, startSshd } from "./support/sshd.ts";

const folder = tempFolder();
const BINDINGS = resolve("bindings");
const RING = Array.from({ length: 16 }, (_, rank) => rank).join(" ");
const lacks = (program) => spawnSync(program, ["--version"]).status !== 0;

function save(name, text) {
  writeFileSync(join(folder, name), text, { mode: 0o755 });
  return join(folder, name);
}

const example = (language) => readFileSync("docs/messages.md", "utf8").split(`\`\`\`${language}\n`)[1].split("```")[0];
save("ctl", `#!/bin/sh\nexec ${process.execPath} ${CTL} "$@"\n`);

function program(name, contents) {
  const outfile = join(folder, `${name}.mjs`);
  const alias = { "ctl-cluster": resolve("client/messages/rank.ts") };
  buildSync({ stdin: { contents, loader: "ts" }, bundle: true, platform: "node", format: "esm", alias, outfile });
  return `${process.execPath} ${outfile}`;
}

const perl = (code) => `perl -I${BINDINGS} -MCtl::Msg -e '$m = Ctl::Msg->new; ${code}'`;

async function run(nodes, flags, line, home?) {
  const command = line ? ["--", line] : [];
  const args = ["run", nodes, "--json", "--env", `PATH=${folder}:/usr/bin:/bin`, ...flags, ...command];
  const { stdout, stderr } = await runCtl(args, { home });
  expect(stdout, stderr).not.toBe("");
  return jsonLines(stdout).sort((a, b) => a.node.localeCompare(b.node, "en", { numeric: true }));
}

const local = (nodes, line, ...flags) => run(nodes, ["--via", "local", ...flags], line);
const said = (rows) => rows.map(({ stdout, stderr }) => (stdout + stderr).trim());
const codes = (rows) => rows.map(({ exitCode }) => exitCode);

function expectRing(rows) {
  expect(said(rows)).toEqual([RING, ...Array(15).fill("")]);
  expect(codes(rows)).toEqual(Array(16).fill(0));
}

describe("the manual's ring of 16 ranks", () => {
  test("in shell", async () => expectRing(await local("n[1-16]", "", "--script", save("ring.sh", example("sh")))));

  test("in TypeScript", async () => expectRing(await local("n[1-16]", program("ring", example("ts")))));

  test.skipIf(lacks("perl"))("in Perl (needs perl)", async () => {
    expectRing(await local("n[1-16]", `perl -w -I${BINDINGS} ${save("ring.pl", example("perl"))}`));
  });

  test.skipIf(lacks("gcc"))("in C, which also names its errors (needs gcc)", async () => {
    const ring = join(folder, "ring");
    const strict = ["-std=c99", "-O2", "-Wall", "-Wextra", "-Werror"];
    execFileSync("gcc", [...strict, `-I${BINDINGS}`, "-o", ring, save("ring.c", example("c"))]);
    expectRing(await local("n[1-16]", ring));
    expect(codes(await local("n[1-2]", ring, "--fanout", "1"))).toEqual([6, 4]);
    expect(spawnSync(ring).status).toBe(8);
  });
});

describe("ctl msg", () => {
  test("keeps messages, in order, for ranks that have not started", async () => {
    const send = "ctl msg send --to all a; printf '\\377' | ctl msg send --to 1-2; ctl msg send --to 2,2 ''";
    const take = "ctl msg recv --sender; ctl msg recv --json; ctl msg recv --json --timeout 0 2>&-; echo $?";
    const rows = await local("n[1-3]", `if [ $CTL_RANK = 0 ]; then ${send}; else ${take}; fi`, "--fanout", "1");
    const both = '0 a{"from":0,"bodyBase64":"/w=="}\n';
    expect(said(rows)).toEqual(["", `${both}3`, `${both}{"from":0,"body":""}\n0`]);
  });

  test("gives each error its own exit status", async () => {
    const tries = [
      "ctl msg get rank; ctl msg get count --json",
      "ctl msg recv",
      "ctl msg send --to 0-1 x",
      "ctl msg send --to 2 x",
      "head -c 1048577 /dev/zero | ctl msg send --to 0",
      "CTL_MSG_TOKEN=0 ctl msg barrier",
      "CTL_MSG_TOKEN= ctl msg barrier",
    ];
    const [{ stdout, stderr }] = await local(
      "n[1-2]",
      `[ $CTL_RANK = 1 ] || { ${tries.join("; echo $?; ")}; echo $?; }`,
    );
    expect(stdout.trim().split("\n")).toEqual(["0", '{"count":2}', "0", "4", "4", "2", "2", "5", "8"]);
    expect(stderr).toContain("nothing was sent: rank 1 (n2) has ended");
  });

  test("a barrier that the pacing can never fill fails at once", async () => {
    expect(codes(await local("n[1-2]", "ctl msg barrier", "--batch", "1"))).toEqual([6, 4]);
    const rows = await local(
      "n[1-65]",
      `[ $CTL_RANK = 0 ] && { ctl msg barrier; echo $?; touch ${folder}/go; }
      until [ -e ${folder}/go ]; do sleep 1; done`,
    );
    expect(rows[0].stdout).toBe("6\n");
  });

  test("waits that nobody can end fail", async () => {
    const [failed, held] = await Promise.all([
      local("n[1-3]", "[ $CTL_RANK != 0 ] && ctl msg recv"),
      local("n[1-2]", "ctl msg recv", "--fanout", "1"),
    ]);
    expect([codes(failed), codes(held)]).toEqual([
      [1, 4, 4],
      [6, 4],
    ]);
  });
});

test("the library keeps order, bounds mailboxes, and loses nothing to a receiver that goes away", async () => {
  const line = program(
    "library",
    `import { existsSync, writeFileSync } from "node:fs";
    import { connect } from "node:net";
    import { joinRun } from "ctl-cluster";
    const me = await joinRun();
    const codeOf = (call) => call.then(() => "ok", (error) => error.code);
    const take = async () => Buffer.from((await me.receive()).body).toString();
    if (me.rank === 0) {
      const other = await joinRun();
      const waiting = codeOf(other.receive());
      console.log(await codeOf(me.receive({ timeoutMs: 20 })), await codeOf(me.barrier({ timeoutMs: 0 })));
      await other.close();
      await Promise.all([1, 2, 3].map((n) => me.send([0], String(n))));
      let heard = "";
      const rude = connect(process.env.CTL_MSG_SOCKET);
      rude.write("HELLO " + process.env.CTL_MSG_TOKEN + "\\nRECV\\n");
      for await (const piece of rude) if ((heard += piece).endsWith("OK 0 1\\n1")) break;
      console.log(await waiting, await take(), await take(), await take());
      let sent = 0, code;
      while ((code = await codeOf(me.send(1, Buffer.alloc(1 << 20)))) === "ok") sent++;
      console.log(sent, code, await codeOf(me.send("0-1", Buffer.alloc(1 << 20))), await codeOf(me.receive({ timeoutMs: 0 })));
      writeFileSync("${folder}/tried", "");
    } else {
      while (!existsSync("${folder}/tried")) await new Promise((go) => setTimeout(go, 20));
    }`,
  );
  expect(said(await local("n[1-2]", line))).toEqual(["timeout timeout\nended 1 2 3\n15 full full timeout", ""]);
});

describe.skipIf(sshdIsMissing || lacks("perl"))("over the bus and ssh (needs sshd and perl)", () => {
  let cluster: Cluster;
  let sshd: Sshd;
  // Two agents, then the ssh in ctl, and the system's with and without a shared connection.
  const EACH_WAY = "n[1-2],s1,t1,u1";
  const mixed = (nodes, line, ...flags) => run(nodes, ["-F", sshd.config, ...flags], line, cluster.home);

  beforeAll(async () => {
    const client = (at) => ["Host t*", "SetEnv A=1", "Host u*", "ControlMaster auto", `ControlPath ${at}/%n`];
    [sshd, cluster] = await Promise.all([startSshd({ client }), startCluster("n[1-2]")]);
  });
  afterAll(() => Promise.all([cluster?.stop(), sshd?.stop()]));

  test("a token goes round 16 ranks", async () => {
    const rows = await mixed("n[1-2],s[1-12],t1,u1", `perl -I${BINDINGS} ${save("ring.pl", example("perl"))}`);
    expectRing(rows);
    expect(rows.map(({ transport }) => transport)).toEqual([
      "bus",
      "bus",
      ...Array(12).fill("ssh"),
      "openssh",
      "openssh",
    ]);
  });

  test("the largest body arrives unchanged, and sockets are private and removed", async () => {
    const body = save("body", randomBytes(1 << 20));
    const send = `ctl msg send --to $(((CTL_RANK + 1) % CTL_SIZE)) < ${body}`;
    const rows = await mixed(EACH_WAY, `${send} && ctl msg recv | cmp - ${body} && stat -c '%a %n' $CTL_MSG_SOCKET`);
    expect(codes(rows), said(rows).join()).toEqual([0, 0, 0, 0, 0]);
    for (const [mode, path] of said(rows.slice(2)).map((line) => line.split(" "))) {
      expect(mode).toBe("600");
      await until(() => !existsSync(path));
    }
  });

  test("a killed rank fails the barrier for the others", async () => {
    const line = perl("$m->barrier; kill 9, $$ if $m->rank == 1; eval { $m->barrier }; print $@->code, qq( $@)");
    const rows = await mixed(EACH_WAY, line);
    expect(said(rows.toSpliced(1, 1))).toEqual(
      Array(4).fill("dead the barrier cannot fill: rank 1 (n2) has ended with the status failed"),
    );
  });

  test("a process that outlives its rank is told that the run has ended", async () => {
    const wait = perl("$| = 1; print qq(in\\n); eval { $m->recv }; print $@->code");
    const file = `${folder}/late$CTL_RANK`;
    const leave = `${wait} > ${file} 2>&1 & until [ -s ${file} ]; do sleep 0.1; done`;
    // The last rank stays, so that a message could still come.
    const stay = `for r in 0 1; do until grep -qs ended ${folder}/late$r; do sleep 0.1; done; done`;
    const rows = await mixed("n1,s[1-2]", `if [ $CTL_RANK = 2 ]; then ${stay}; else ${leave}; fi`, "--timeout", "30");
    expect(codes(rows)).toEqual([0, 0, 0]);
  });

  test.skipIf(process.getuid?.() !== 0 || lacks("sudo"))(
    "--sudo keeps the messages (needs root and sudo)",
    async () => {
      expect(said(await mixed("n1,s1", perl("print $m->barrier"), "--sudo"))).toEqual(["1", "1"]);
    },
  );

  test("where sshd forbids forwarding the command runs, and ctl msg says why it cannot", async () => {
    const strict = await startSshd({ server: ["AllowStreamLocalForwarding no"] });
    try {
      for (const via of ["ssh", "openssh"]) {
        const [row] = await run("s1", ["-F", strict.config, "--via", via], "ctl msg get rank; ctl msg barrier");
        expect(row).toMatchObject({ exitCode: 8, stdout: "0\n", stderr: expect.stringMatching(/^ctl: .*AllowStream/) });
      }
    } finally {
      await strict.stop();
    }
  });
});
