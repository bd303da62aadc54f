description: >
  Every router sends one flow and receives one, between pairs and at rates drawn at random. The
  600 Mb/s links run at a five-hundredth of their speed, so that a laptop can carry the load.
topology: isp40
duration: 10s
scale: 500
policies: [spf, cspf, ars]
flows:
  - {name: Albuquerque-Dallas, from: Albuquerque, to: Dallas, rate: 150Mbps}
  - {name: Atlanta-StLouis, from: Atlanta, to: StLouis, rate: 100Mbps}
  - {name: Billings-Boston, from: Billings, to: Boston, rate: 100Mbps}
  - {name: Boise-KansasCity, from: Boise, to: KansasCity, rate: 200Mbps}
  - {name: Boston-Chicago, from: Boston, to: Chicago, rate: 150Mbps}
  - {name: Buffalo-SaltLake, from: Buffalo, to: SaltLake, rate: 50Mbps}
  - {name: Charlotte-Portland, from: Charlotte, to: Portland, rate: 200Mbps}
  - {name: Chicago-Sacramento, from: Chicago, to: Sacramento, rate: 50Mbps}
  - {name: Dallas-NewYork, from: Dallas, to: NewYork, rate: 100Mbps}
  - {name: Denver-Omaha, from: Denver, to: Omaha, rate: 150Mbps}
  - {name: Detroit-Charlotte, from: Detroit, to: Charlotte, rate: 50Mbps}
  - {name: ElPaso-Boise, from: ElPaso, to: Boise, rate: 150Mbps}
  - {name: Fargo-Jacksonville, from: Fargo, to: Jacksonville, rate: 200Mbps}
  - {name: Houston-Albuquerque, from: Houston, to: Albuquerque, rate: 100Mbps}
  - {name: Indianapolis-Fargo, from: Indianapolis, to: Fargo, rate: 150Mbps}
  - {name: Jacksonville-Houston, from: Jacksonville, to: Houston, rate: 150Mbps}
  - {name: KansasCity-Memphis, from: KansasCity, to: Memphis, rate: 200Mbps}
  - {name: LasVegas-Phoenix, from: LasVegas, to: Phoenix, rate: 200Mbps}
  - {name: LosAngeles-Indianapolis, from: LosAngeles, to: Indianapolis, rate: 50Mbps}
  - {name: Memphis-Washington, from: Memphis, to: Washington, rate: 200Mbps}
  - {name: Miami-Seattle, from: Miami, to: Seattle, rate: 100Mbps}
  - {name: Minneapolis-LosAngeles, from: Minneapolis, to: LosAngeles, rate: 200Mbps}
  - {name: Nashville-SanDiego, from: Nashville, to: SanDiego, rate: 200Mbps}
  - {name: NewOrleans-Detroit, from: NewOrleans, to: Detroit, rate: 100Mbps}
  - {name: NewYork-Nashville, from: NewYork, to: Nashville, rate: 150Mbps}
  - {name: Omaha-Pittsburgh, from: Omaha, to: Pittsburgh, rate: 150Mbps}
  - {name: Phoenix-Minneapolis, from: Phoenix, to: Minneapolis, rate: 50Mbps}
  - {name: Pittsburgh-Tulsa, from: Pittsburgh, to: Tulsa, rate: 200Mbps}
  - {name: Portland-Miami, from: Portland, to: Miami, rate: 50Mbps}
  - {name: Raleigh-SanJose, from: Raleigh, to: SanJose, rate: 100Mbps}
  - {name: Sacramento-Raleigh, from: Sacramento, to: Raleigh, rate: 200Mbps}
  - {name: SaltLake-LasVegas, from: SaltLake, to: LasVegas, rate: 150Mbps}
  - {name: SanAntonio-Denver, from: SanAntonio, to: Denver, rate: 200Mbps}
  - {name: SanDiego-Buffalo, from: SanDiego, to: Buffalo, rate: 50Mbps}
  - {name: SanJose-SanAntonio, from: SanJose, to: SanAntonio, rate: 200Mbps}
  - {name: Seattle-Tampa, from: Seattle, to: Tampa, rate: 50Mbps}
  - {name: StLouis-Atlanta, from: StLouis, to: Atlanta, rate: 150Mbps}
  - {name: Tampa-ElPaso, from: Tampa, to: ElPaso, rate: 200Mbps}
  - {name: Tulsa-Billings, from: Tulsa, to: Billings, rate: 100Mbps}
  - {name: Washington-NewOrleans, from: Washington, to: NewOrleans, rate: 100Mbps}
