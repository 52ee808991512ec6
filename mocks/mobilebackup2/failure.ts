/** The codes of MBErrorDomain that the simulator gives by itself. */
export const MB_ERROR = {
  general: 1,
  notFound: 4,
  hostRead: 103,
  hostWrite: 104,
  hostFull: 105,
  phoneFull: 106,
  tooNew: 203,
  unfinished: 204,
  corrupt: 205,
  password: 207,
  locked: 208,
  findMy: 211,
  notSetUp: 212,
} as const;

/** Ends a job with a Response that carries this code. */
export class JobFailure extends Error {
  readonly code: number;

  constructor(code: number, description: string) {
    super(`${description} (MBErrorDomain/${code})`);
    this.code = code;
  }
}
