import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { SMTPServer } from "smtp-server";
import { expect, onTestFinished, test } from "vitest";
import { createNotify } from "../controller/mail.ts";
import { jsonLines, startCluster, tempFolder, until } from "./support/cluster.ts";

const JOB = {
  ...{ id: "7", name: "x\r\nBcc: eve@example.org", user: "ann", queue: "wait", command: "make", state: "failed" },
  ...{ reason: "", node: "n1", attempt: 1, exitCode: 3, signal: undefined, counts: { failed: 1 } },
  ...{ submittedAt: 1e12, startedAt: 1e12, endedAt: 1e12 + 5000 },
  tail: Buffer.from("one\n.\nRCPT TO:<eve@example.org>\n\x1b[2Jlast\n"),
};

/** `refusals` are the codes with which it answers the first recipients. */
async function smtpServer(refusals: number[] = []) {
  const inbox = [];
  const server = new SMTPServer({
    disabledCommands: ["STARTTLS", "AUTH"],
    disableReverseLookup: true,
    onRcptTo(_, __, done) {
      const responseCode = refusals.shift();
      done(responseCode ? Object.assign(new Error("not now"), { responseCode }) : undefined);
    },
    async onData(stream, { envelope }, done) {
      const [head, ...body] = (await text(stream)).split("\r\n\r\n");
      inbox.push({ to: envelope.rcptTo.map(({ address }) => address), head, body: body.join("\n\n") });
      done();
    },
  });
  await new Promise<void>((resolve) => server.listen(0, "127.0.0.1", resolve));
  onTestFinished(() => new Promise<void>((resolve) => server.close(resolve)));
  return { inbox, smtp: `smtp://127.0.0.1:${server.server.address().port}` };
}

function notifier(options) {
  const errors = [];
  const notify = createNotify(
    { from: "ctl@example.org", ...options },
    { warn() {}, error: (_, why) => errors.push(why) },
  );
  return { notify, errors };
}

test("a job's name and output stay text", async () => {
  const { inbox, smtp } = await smtpServer();
  await notifier({ smtp }).notify(JOB, ["ann@example.org", "ann@example.org"]);
  expect(inbox).toMatchObject([{ to: ["ann@example.org"] }]);
  expect(inbox[0].head).toContain("Subject: ctl job 7: failed");
  expect(inbox[0].head).not.toContain("eve");
  expect(inbox[0].body).toMatch(/exit code: 3\r\n.*one\r\n\.\r\nRCPT TO.*\\u001b\[2Jlast/s);
});

test("a passing refusal is tried again, and a final one or a bad address is logged", async () => {
  const { inbox, smtp } = await smtpServer([451, 550]);
  const { notify, errors } = notifier({ smtp });
  await notify(JOB, ["ann@example.org", "bob@example.org", "a@example.org,b@example.org"]);
  expect(inbox).toMatchObject([{ to: ["ann@example.org"] }]);
  expect(errors).toEqual([expect.stringContaining("not a mail address"), expect.stringContaining("550")]);
});

test("without a server, sendmail gets the message, and its absence is named", async () => {
  const sendmail = join(tempFolder(), "sendmail");
  const { notify, errors } = notifier({ sendmail });
  await notify(JOB, ["root"]);
  expect(errors).toEqual([expect.stringContaining(`there is no ${sendmail}`)]);
  writeFileSync(sendmail, '#!/bin/sh\n{ echo "$@"; cat; } >"$0.got"\n', { mode: 0o755 });
  await notify(JOB, ["root"]);
  expect(readFileSync(`${sendmail}.got`, "utf8")).toMatch(
    /^-i -f ctl@example.org -- root\n.*Subject: ctl job 7.*last/s,
  );
});

test("a log file gets one line for each job", async () => {
  const file = join(tempFolder(), "log");
  const { notify } = notifier({});
  await Promise.all([notify(JOB, [file]), notify({ ...JOB, id: "8" }, [file])]);
  expect(jsonLines(readFileSync(file, "utf8"))).toMatchObject([{ id: "7", name: JOB.name, exitCode: 3 }, { id: "8" }]);
});

test("bad settings are refused without showing a password", () => {
  expect(() => notifier({ smtp: "http://ann:secret@127.0.0.1" })).toThrow(/^(?!.*secret).*--smtp/);
  expect(() => notifier({ from: "a\nBcc: b" })).toThrow("--mail-from");
});

test("the result of a job reaches its --mail address and its queue's log file, though the controller dies", async () => {
  const refusals = Array(100).fill(451);
  const { inbox, smtp } = await smtpServer(refusals);
  const cluster = await startCluster("n1", { env: { CTL_SMTP_URL: smtp, CTL_MAIL_FROM: "jobs@example.org" } });
  onTestFinished(() => cluster.stop());
  const file = join(tempFolder(), "log");
  await cluster.ctl(["queue", "set", "wait", "loadsched=1000", `supervisor=${file}`]);
  const { stdout } = await cluster.ctl(["submit", "--mail", "ann@example.org", "--", "echo $((6 * 7))x; exit 3"]);
  await until(() => refusals.length < 99 && existsSync(file));
  await cluster.kill("controller1");
  refusals.length = 0;
  await cluster.start("controller1");
  const { to, head, body } = await until(() => inbox[0]);
  expect(to).toEqual(["ann@example.org"]);
  expect(head).toContain(`Subject: ctl job ${stdout.trim()}: failed`);
  expect(body).toContain("42x");
  const logged = await until(() => existsSync(file) && readFileSync(file, "utf8"));
  expect(jsonLines(logged)).toMatchObject([{ id: stdout.trim(), state: "failed", node: "n1" }]);
});
