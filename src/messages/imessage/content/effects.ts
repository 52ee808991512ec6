/** The names on screen that differ from the identifiers. */
const NAMES = new Map([
  ["impact", "Slam"],
  ["invisibleink", "Invisible Ink"],
  ["HappyBirthday", "Balloons"],
  ["Heart", "Love"],
  ["ShootingStar", "Shooting Star"],
  ["Sparkles", "Celebration"],
]);

/** "Slam" for "com.apple.MobileSMS.expressivesend.impact", "Echo" for "com.apple.messages.effect.CKEchoEffect". */
export function effectName(identifier: string): string {
  const name = identifier.replace(/^.*\.(?:CK)?|Effect$/g, "");
  return NAMES.get(name) ?? name.charAt(0).toUpperCase() + name.slice(1);
}
