const CONTAINER =
  /^(?:AppDomain(?:Group|Plugin)?|Sys(?:Shared)?ContainerDomain)-(?:(?:system)?group\.)?(.+)$/s;

/** Counts an app's groups and plug-ins towards the app whose bundle id theirs start with. */
export class AppNames {
  readonly #bundleIds = new Set<string>();

  learn(domain: string): void {
    if (domain.startsWith("AppDomain-")) this.#bundleIds.add(domain.slice("AppDomain-".length));
  }

  of(domain: string): string {
    const id = CONTAINER.exec(domain)?.[1];
    if (id === undefined) return domain;
    for (const parts = id.split("."); parts.length > 0; parts.pop()) {
      if (this.#bundleIds.has(parts.join("."))) return parts.join(".");
    }
    return id;
  }
}
