import { X509Certificate } from "node:crypto";
import { afterEach, expect, test, vi } from "vitest";
import { makeCertificates } from "../deploy/certificates.ts";
import { checkBrokerCertificate } from "../proto/vouch.ts";

const [ours, theirs] = [await makeCertificates([]), await makeCertificates([])];
const check = (pem, ca) => () => checkBrokerCertificate(pem && new X509Certificate(pem), ca);
afterEach(() => vi.useRealTimers());

test("a broker's certificate passes with its own CA, also among several", () => {
  expect(check(ours.broker, ours.ca)).not.toThrow();
  expect(check(ours.broker, theirs.ca + ours.ca)).not.toThrow();
});

test("another CA of the same name, no certificate, a non-CA signer and a certificate for something else fail", () => {
  expect(check(theirs.broker, ours.ca)).toThrow(/someone else/);
  expect(check(undefined, ours.ca)).toThrow(/someone else/);
  expect(check(ours.broker, ours.broker)).toThrow(/someone else/);
  expect(check(ours.ca, ours.ca)).toThrow(/lacks the name/);
});

test("an altered certificate fails", () => {
  const der = Buffer.from(new X509Certificate(ours.broker).raw);
  der[der.indexOf("ctl-broker")] ^= 0x20;
  expect(check(der, ours.ca)).toThrow(/someone else/);
});

test("a certificate fails outside its dates", () => {
  const [now, year] = [Date.now(), 365 * 86_400_000];
  vi.setSystemTime(now - year);
  expect(check(ours.broker, ours.ca)).toThrow(/valid from/);
  vi.setSystemTime(now + 30 * year);
  expect(check(ours.broker, ours.ca)).toThrow(/expired/);
});
