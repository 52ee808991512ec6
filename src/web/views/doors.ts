// The pages that stand in for the one that was asked for.
import { html } from "hono/html";
import type { IbackupError } from "../../core/errors.js";
import { IDLE_MS } from "../../jobs/household/readers.js";
import type { Request } from "../context.js";
import { type Html, named, sentence } from "./format.js";
import { notice, sheet } from "./frame.js";
import { icon } from "./icons.js";
import { phonePath } from "./paths.js";

export function signInPage(c: Request, { message, hint = "" }: IbackupError): Html {
  return sheet(
    c,
    "Private",
    html`${icon("lock")}<h1>${message}</h1><p>${sentence(hint)}</p>
<form id="sign-in" method="post" action="/sign-in">
<label>Or paste the link here <input name="token" type="password" autocomplete="off" required></label>
<button class="primary">Open</button>
</form>`,
    "door",
  );
}

export function unlockPage(
  c: Request,
  { next, snapshotIds, isWrong }: { next: string; snapshotIds: readonly string[]; isWrong?: boolean },
): Html {
  const { phone, household, visitor } = c.var;
  const isAnother = household.readers.isUnlocked(phone.udid, visitor.id);
  return sheet(
    c,
    "Unlock",
    html`${icon("lock")}<h1>${isAnother ? "This needs an earlier password" : "This backup is encrypted"}</h1>
<p>Enter the backup password of ${named(phone.name)}. It is the one that was chosen for its backups, not the phone's passcode.</p>
${isWrong && html`<div role="alert">${notice("bad", ["That password is wrong."])}</div>`}
<form method="post" action="${phonePath(phone.udid, "unlock")}" data-busy="Unlocking…">
<input type="hidden" name="next" value="${next}">${snapshotIds.map((id) => html`<input type="hidden" name="snapshot" value="${id}">`)}
<label>Backup password <input name="password" type="password" autocomplete="current-password" required autofocus></label>
<button class="primary">Unlock</button>
</form>
<p class="small">It stays unlocked in this browser alone, until you lock it or leave it for ${IDLE_MS / 60_000} minutes.</p>`,
    "door",
  );
}

export function errorPage(c: Request, { code, message, hint = "" }: IbackupError): Html {
  const hasRemains = code === "BACKUP_DAMAGED" && c.req.path.endsWith("/original");
  return sheet(
    c,
    code === "NOT_FOUND" ? "Nothing here" : "Problem",
    html`${icon(code === "NOT_FOUND" ? "info" : "alert")}<h1>${code === "NOT_FOUND" ? "Nothing here" : "That did not work"}</h1>
<p>${sentence(message)}</p><p>${sentence(hint)}</p>
${hasRemains && html`<p>An older backup may have a good copy. Else, <a href="remains">download what is left of it</a>.</p>`}
<a class="button" href="/">All phones</a>`,
    "door",
  );
}
