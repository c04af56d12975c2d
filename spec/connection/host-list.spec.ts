import { systemClock } from "../../lib/clock";
import { HostList } from "../../lib/connection/host-list";
import type { Target } from "../../lib/drivers/driver";

afterEach(() => jest.restoreAllMocks());

test.each([
  { usual: 600, waited: 700, expected: ["primary", "standby"] },
  { usual: 600, waited: 1300, expected: ["standby"] },
  { usual: 5, waited: 300, expected: ["primary", "standby"] },
  { usual: 5, waited: 500, expected: ["standby"] },
])("a login that usually takes $usual ms leaves $expected after $waited ms", async (example) => {
  let now = 0;
  jest.spyOn(systemClock, "now").mockImplementation(() => now);
  const hosts = ["primary", "standby"].map((host) => ({ host, port: 1 }));
  const list = new HostList({ hosts } as Target);
  await list.attempt(hosts[0], async () => (now += example.usual));

  void list.attempt(hosts[0], () => new Promise(() => undefined));
  now += example.waited;
  expect(list.inOrder({ withSilent: false }).map(({ host }) => host)).toEqual(example.expected);
});
