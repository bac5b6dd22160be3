// Periods as dates, for a scenario whose description has a `start`.

const DAY = 86_400_000;
const DAYS = { day: 1, week: 7 };
const MONTHS = { month: 1, quarter: 3, year: 12 };

export const isDate = (text) => /^\s*\d{4}-\d\d-\d\d\s*$/.test(text);

/** The first day of a period, as in 2020-03-01. */
export function dateOf({ start, period }, number) {
  const day = new Date(start);
  if (period in DAYS) day.setUTCDate(day.getUTCDate() + DAYS[period] * number);
  else day.setUTCMonth(day.getUTCMonth() + MONTHS[period] * number);
  return day.toISOString().split("T")[0];
}

/** The period that holds a date. A number stays as it is. */
export function periodOf({ start, period }, when) {
  if (!isDate(when)) return when;
  const [first, day] = [new Date(start), new Date(when)];
  if (period in DAYS) return Math.floor((day - first) / DAY / DAYS[period]);
  const months = 12 * (day.getUTCFullYear() - first.getUTCFullYear()) + day.getUTCMonth() - first.getUTCMonth();
  return Math.floor(months / MONTHS[period]);
}
