/** Compares iOS versions such as "17.4.1": negative if `a` is older, 0 if they are the same. */
export function compareVersions(a: string, b: string): number {
  const numbers = (version: string): number[] =>
    version.split(".").map((part) => Number.parseInt(part, 10) || 0);
  const [left, right] = [numbers(a), numbers(b)];
  for (let i = 0; i < Math.max(left.length, right.length); i++) {
    const difference = (left[i] ?? 0) - (right[i] ?? 0);
    if (difference !== 0) return difference;
  }
  return 0;
}
