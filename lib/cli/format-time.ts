const UNITS = Object.entries({ h: 3_600_000, m: 60_000, s: 1000 });

/** Writes milliseconds as a time such as "30s" or "5m", in the largest unit that needs no fraction. */
export function formatTime(time: number): string {
  if (time <= 0) return String(time);
  const [unit, size] = UNITS.find(([, each]) => time % each === 0) ?? ["ms", 1];
  return `${time / size}${unit}`;
}
