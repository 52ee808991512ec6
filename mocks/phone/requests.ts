import { asDict, asString, type PlistDict, type PlistValue } from "../../src/plist/values.js";
import { Breach, type Channel, parseFromHost, type Sabotage } from "../wire/channel.js";

export interface LoggedRequest {
  /** "lockdown", or the service's name without "com.apple." and "mobile.". */
  service: string;
  /** Its Request, Command or MessageName, or the name of the AFC operation. */
  name: string;
  body: PlistDict;
}

/** Replaces the answer to a request to lockdown or to a service that speaks in dictionaries. */
export interface RequestFault {
  /** Such as "StartService" or "Browse". */
  request: string;
  /** Values that the request must hold, such as `{ Service: "com.apple.afc" }`. */
  where?: Readonly<Record<string, string>>;
  /** The reply's `Error`. */
  error?: PlistValue;
  action?: Sabotage;
  /** How often it strikes; once by default. */
  times?: number;
}

export interface RequestLog {
  readonly requestFaults: RequestFault[];
  log(request: LoggedRequest): void;
}

/** Reads and logs the next request that no injected fault answers. */
export async function nextRequest(
  phone: RequestLog,
  channel: Channel,
  service: string,
): Promise<LoggedRequest> {
  for (;;) {
    const body = asDict(parseFromHost(await channel.readFrame()));
    const name = asString(body?.Request ?? body?.Command ?? body?.command ?? body?.CommandKey);
    if (!body || !name) throw new Breach("a request has no name");
    const request = { service, name, body };
    phone.log(request);
    const fault = takeFault(phone.requestFaults, request);
    if (!fault) return request;
    if (fault.action) await channel.sabotage(fault.action);
    await channel.send({ Request: body.Request, Error: fault.error });
  }
}

function takeFault(faults: RequestFault[], { name, body }: LoggedRequest): RequestFault | undefined {
  const fault = faults.find(
    ({ request, where = {}, times = 1 }) =>
      times > 0 && request === name && Object.entries(where).every(([key, value]) => body[key] === value),
  );
  if (fault) fault.times = (fault.times ?? 1) - 1;
  return fault;
}
