export type Preset = "photos" | "contacts" | "notes" | "voicemail" | "calls" | "whatsapp";

export interface Place {
  domain: string;
  glob?: string | string[];
}

/** Where phones, old and new, keep what people look for. */
export const PRESETS: Readonly<Record<Preset, readonly Place[]>> = {
  photos: [
    {
      domain: "CameraRollDomain",
      glob: ["Media/DCIM/**", "Media/PhotoData/{CPLAssets,Mutations}/**", "Media/PhotoData/Photos.sqlite*"],
    },
  ],
  contacts: [{ domain: "HomeDomain", glob: "Library/AddressBook/**" }],
  notes: [
    { domain: "AppDomainGroup-group.com.apple.notes" },
    { domain: "HomeDomain", glob: "Library/Notes/**" },
  ],
  voicemail: [{ domain: "HomeDomain", glob: "Library/Voicemail/**" }],
  calls: [
    { domain: "HomeDomain", glob: "Library/CallHistoryDB/**" },
    { domain: "WirelessDomain", glob: "Library/CallHistory/**" },
  ],
  whatsapp: [{ domain: "AppDomainGroup-group.net.whatsapp.*" }, { domain: "AppDomain-net.whatsapp.*" }],
};
