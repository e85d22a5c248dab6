import fc from "fast-check";
import { expect, test } from "vitest";
import { wire } from "../../proto/messages.ts";
import { arrange } from "./relay-tree.ts";

const postsOf = (fields) => new Map(fields.map((each, node) => [node, new wire.RelayPost(each)]));

test("each node hangs from one that serves, at its own site, and that expects it", () => {
  const post = fc.record({
    broker: fc.constantFrom("", "a", "a", "b"),
    address: fc.constantFrom(
      "10.0.0.1",
      "10.0.0.1",
      "127.0.0.1",
      "0.0.0.0",
      "fd00::1",
      "::1",
      "::ffff:127.0.0.1",
      "example.invalid",
    ),
    port: fc.constantFrom(0, 4000, 4000),
  });
  const isLocal = ({ address }) => /^(127|0|::)/.test(address);
  const property = fc.property(fc.array(post, { size: "max", maxLength: 60 }), (fields) => {
    const posts = postsOf(fields);
    const places = arrange(posts);
    for (const [node, own] of posts) {
      const place = places.get(node);
      expect(place !== undefined).toBe(own.broker !== "" && own.address !== "example.invalid");
      if (!place) continue;
      expect([...places.values()].filter(({ upstream }) => upstream === own)).toHaveLength(place.downstream);
      expect(place.downstream).toBeLessThanOrEqual(2);
      if (!place.upstream) continue;
      const [above] = [...posts].find(([, each]) => each === place.upstream);
      expect([place.upstream.broker, place.upstream.port, isLocal(place.upstream)]).toEqual([
        own.broker,
        4000,
        isLocal(own),
      ]);
      expect(places.get(above).depth).toBe(place.depth - 1);
    }
  });
  fc.assert(property, { seed: 5, numRuns: 40 });
});

test("10,000 nodes on one broker have one root and 13 levels below it", () => {
  const places = [...arrange(postsOf(Array(10_000).fill({ broker: "a", address: "10.0.0.1", port: 4000 }))).values()];
  expect(places.filter(({ upstream }) => !upstream)).toHaveLength(1);
  expect(Math.max(...places.map(({ depth }) => depth))).toBe(13);
});
