// Values that JSON cannot carry to the driver. A scenario asks for one with {"$": NAME}.

function wrapped(times, wrap) {
  let value = "core";
  for (let level = 0; level < times; level++) value = wrap(value);
  return value;
}

export const samples = {
  big_integer: () => 12345678901234567890n,
  negative_big_integer: () => -(2n ** 53n),
  safe_integer: () => 2n ** 53n - 1n,
  enormous_integer: () => 10n ** 5000n,
  time: () => new Date("2026-04-03T11:30:00.250+02:00"),
  nan: () => NaN,
  infinities: () => [Infinity, -Infinity],
  bytes: () => Uint8Array.of(0, 255, 1),
  set: () => new Set(["only"]),
  odd_keys: () =>
    new Map([
      [1, "number"],
      ["1", "text"],
    ]),
  object: () => ({ toJSON: () => ({ x: 1 }) }),
  decimal: () => ({ toJSON: () => "19.90" }),
  cycle() {
    const value = { name: "loop" };
    return Object.assign(value, { self: value });
  },
  shared: () => wrapped(1, (value) => Array(2).fill({ value })),
  unreadable: () => ({
    toJSON() {
      throw new Error("not loaded");
    },
  }),
  deep: () => wrapped(5000, (value) => [value]),
  exponential: () => wrapped(60, (value) => [value, value]),
};
