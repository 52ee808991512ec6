// Each takes a day such as "2026-03-01". Intl would cost as much as all the rest of a message.
const WEEKDAYS = "Sunday Monday Tuesday Wednesday Thursday Friday Saturday".split(" ");
const MONTHS = "January February March April May June July August September October November December".split(
  " ",
);

/** "Sunday 1 March 2026". */
export function longDay(day: string): string {
  return `${WEEKDAYS[new Date(day).getUTCDay()]} ${longDate(day)}`;
}

/** "1 March 2026". */
export function longDate(day: string): string {
  return `${new Date(day).getUTCDate()} ${longMonth(day)}`;
}

/** "March 2026". */
export function longMonth(day: string): string {
  const date = new Date(day);
  return `${MONTHS[date.getUTCMonth()]} ${date.getUTCFullYear()}`;
}

/** "1 Mar 2026". */
export function shortDay(day: string): string {
  const date = new Date(day);
  return `${date.getUTCDate()} ${MONTHS[date.getUTCMonth()]?.slice(0, 3)} ${date.getUTCFullYear()}`;
}
