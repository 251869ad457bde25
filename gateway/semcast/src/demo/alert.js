// Breaking news in the alert vocabulary. As an external file, it is fetched for its message and not kept.
get_sEM = function () {
  return { event: "alert", headline: "Demo: heavy rain", category: "weather", severity: "minor", test: true };
};
