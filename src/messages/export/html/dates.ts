const formatter = (options: Intl.DateTimeFormatOptions): ((day: string) => string) => {
  let format: Intl.DateTimeFormat | undefined;
  return (day) => {
    format ??= new Intl.DateTimeFormat("en-GB", { ...options, timeZone: "UTC" });
    return format.format(Date.parse(day.slice(0, 10)));
  };
};

// Each takes a local time or day, such as "2026-03-01 18:05:09".

/** "Sunday 1 March 2026". */
export const longDay = formatter({ dateStyle: "full" });
/** "1 Mar 2026". */
export const shortDay = formatter({ dateStyle: "medium" });
