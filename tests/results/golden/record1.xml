<?xml version="1.0" encoding="UTF-8"?>
<EM_TF>
  <Description>Magnetotelluric Transfer Functions</Description>
  <ProductId>S01</ProductId>
  <SubType>MT_TF</SubType>
  <Notes>a period of 437 s is missing in ex</Notes>
  <Tags>impedance,tipper</Tags>
  <ExternalUrl />
  <PrimaryData />
  <Attachment />
  <Provenance>
    <CreateTime>2026-12-18T21:01:30</CreateTime>
    <CreatingApplication>mtfast 0.1.0</CreatingApplication>
  </Provenance>
  <Copyright />
  <Site>
    <Id>S01</Id>
    <Name>S01</Name>
    <Location datum="WGS84">
      <Latitude>-28.50111</Latitude>
      <Longitude>134.47621</Longitude>
      <Elevation units="meters">219.5</Elevation>
      <Declination epoch="2024.0">5.25</Declination>
    </Location>
    <Orientation angle_to_geographic_north="0">orthogonal</Orientation>
    <Start>2024-05-10T00:00:00</Start>
    <End>2024-05-24T00:00:00</End>
  </Site>
  <ProcessingInfo>
    <SignConvention>exp(+ i\omega t)</SignConvention>
    <ProcessingSoftware>
      <Name>mtfast</Name>
    </ProcessingSoftware>
  </ProcessingInfo>
  <StatisticalEstimates>
    <Estimate name="VAR" type="real">
      <Description>Variance</Description>
      <Intention>error estimate</Intention>
      <Tag>variance</Tag>
    </Estimate>
    <Estimate name="INVSIGCOV" type="complex">
      <Description>Inverse signal power</Description>
      <Intention>signal power estimate</Intention>
      <Tag>inverse_signal_covariance</Tag>
    </Estimate>
    <Estimate name="RESIDCOV" type="complex">
      <Description>Residual covariance</Description>
      <Intention>error estimate</Intention>
      <Tag>residual_covariance</Tag>
    </Estimate>
  </StatisticalEstimates>
  <DataTypes>
    <DataType name="Z" type="complex" output="E" input="H" units="[mV/km]/[nT]">
      <Description>Impedance</Description>
      <Intention>primary data type</Intention>
      <Tag>impedance</Tag>
    </DataType>
    <DataType name="T" type="complex" output="H" input="H" units="[]">
      <Description>Tipper</Description>
      <Intention>primary data type</Intention>
      <Tag>tipper</Tag>
    </DataType>
  </DataTypes>
  <SiteLayout>
    <InputChannels ref="site" units="m">
      <Magnetic name="Hx" orientation="0" />
      <Magnetic name="Hy" orientation="90" />
    </InputChannels>
    <OutputChannels ref="site" units="m">
      <Magnetic name="Hz" orientation="0" />
      <Electric name="Ex" orientation="0" />
      <Electric name="Ey" orientation="90" />
    </OutputChannels>
  </SiteLayout>
  <Data count="3">
    <Period value="7.300000000e+00" units="secs">
      <Z type="complex" size="2 2" units="[mV/km]/[nT]">
        <value name="Zxx" output="Ex" input="Hx">1.1297615e+00 1.0726405e+00</value>
        <value name="Zxy" output="Ex" input="Hy">5.7497364e+00 6.1302532e+00</value>
        <value name="Zyx" output="Ey" input="Hx">-1.0168386e+01 -1.1112416e+01</value>
        <value name="Zyy" output="Ey" input="Hy">1.3218559e-01 -6.6086693e-01</value>
      </Z>
      <Z.VAR type="real" size="2 2">
        <value name="Zxx" output="Ex" input="Hx">3.2436956e-02</value>
        <value name="Zxy" output="Ex" input="Hy">4.0067169e-02</value>
        <value name="Zyx" output="Ey" input="Hx">3.9855557e-02</value>
        <value name="Zyy" output="Ey" input="Hy">3.8000838e-02</value>
      </Z.VAR>
      <Z.INVSIGCOV type="complex" size="2 2">
        <value output="Hx" input="Hx">1.0535226e+00 0.0000000e+00</value>
        <value output="Hx" input="Hy">1.5199018e-02 -1.9684866e-01</value>
        <value output="Hy" input="Hx">1.5199018e-02 1.9684866e-01</value>
        <value output="Hy" input="Hy">9.4919657e-01 0.0000000e+00</value>
      </Z.INVSIGCOV>
      <Z.RESIDCOV type="complex" size="2 2">
        <value output="Ex" input="Ex">3.6050756e-02 0.0000000e+00</value>
        <value output="Ex" input="Ey">-5.2690737e-03 -1.6672866e-02</value>
        <value output="Ey" input="Ex">-5.2690737e-03 1.6672866e-02</value>
        <value output="Ey" input="Ey">3.8917150e-02 0.0000000e+00</value>
      </Z.RESIDCOV>
      <T type="complex" size="1 2" units="[]">
        <value name="Tx" output="Hz" input="Hx">2.9731964e-01 2.5866653e-02</value>
        <value name="Ty" output="Hz" input="Hy">3.2730964e-03 -6.4239765e-02</value>
      </T>
      <T.VAR type="real" size="1 2">
        <value name="Tx" output="Hz" input="Hx">2.1017503e-04</value>
        <value name="Ty" output="Hz" input="Hy">1.3812019e-04</value>
      </T.VAR>
      <T.INVSIGCOV type="complex" size="2 2">
        <value output="Hx" input="Hx">1.0535226e+00 0.0000000e+00</value>
        <value output="Hx" input="Hy">1.5199018e-02 -1.9684866e-01</value>
        <value output="Hy" input="Hx">1.5199018e-02 1.9684866e-01</value>
        <value output="Hy" input="Hy">9.4919657e-01 0.0000000e+00</value>
      </T.INVSIGCOV>
      <T.RESIDCOV type="complex" size="1 1">
        <value output="Hz" input="Hz">1.7038021e-04 0.0000000e+00</value>
      </T.RESIDCOV>
    </Period>
    <Period value="1.971000000e+01" units="secs">
      <Z type="complex" size="2 2" units="[mV/km]/[nT]">
        <value name="Zxx" output="Ex" input="Hx">2.3548307e-01 1.0557280e+00</value>
        <value name="Zxy" output="Ex" input="Hy">3.4940055e+00 3.7533529e+00</value>
        <value name="Zyx" output="Ey" input="Hx">-6.8857328e+00 -6.3152270e+00</value>
        <value name="Zyy" output="Ey" input="Hy">-4.9716946e-01 1.3545101e-01</value>
      </Z>
      <Z.VAR type="real" size="2 2">
        <value name="Zxx" output="Ex" input="Hx">1.4433799e-02</value>
        <value name="Zxy" output="Ex" input="Hy">1.7844984e-02</value>
        <value name="Zyx" output="Ey" input="Hx">1.4997198e-02</value>
        <value name="Zyy" output="Ey" input="Hy">1.6735421e-02</value>
      </Z.VAR>
      <Z.INVSIGCOV type="complex" size="2 2">
        <value output="Hx" input="Hx">9.7661917e-01 0.0000000e+00</value>
        <value output="Hx" input="Hy">7.7270938e-02 -1.8876228e-01</value>
        <value output="Hy" input="Hx">7.7270938e-02 1.8876228e-01</value>
        <value output="Hy" input="Hy">1.0239406e+00 0.0000000e+00</value>
      </Z.INVSIGCOV>
      <Z.RESIDCOV type="complex" size="2 2">
        <value output="Ex" input="Ex">1.6049016e-02 0.0000000e+00</value>
        <value output="Ex" input="Ey">-6.0186690e-03 -5.8851494e-04</value>
        <value output="Ey" input="Ex">-6.0186690e-03 5.8851494e-04</value>
        <value output="Ey" input="Ey">1.5842488e-02 0.0000000e+00</value>
      </Z.RESIDCOV>
      <T type="complex" size="1 2" units="[]">
        <value name="Tx" output="Hz" input="Hx">2.8764490e-01 -3.4078197e-02</value>
        <value name="Ty" output="Hz" input="Hy">4.9913630e-02 -5.9180854e-02</value>
      </T>
      <T.VAR type="real" size="1 2">
        <value name="Tx" output="Hz" input="Hx">1.5385390e-04</value>
        <value name="Ty" output="Hz" input="Hy">1.3679557e-04</value>
      </T.VAR>
      <T.INVSIGCOV type="complex" size="2 2">
        <value output="Hx" input="Hx">9.7661917e-01 0.0000000e+00</value>
        <value output="Hx" input="Hy">7.7270938e-02 -1.8876228e-01</value>
        <value output="Hy" input="Hx">7.7270938e-02 1.8876228e-01</value>
        <value output="Hy" input="Hy">1.0239406e+00 0.0000000e+00</value>
      </T.INVSIGCOV>
      <T.RESIDCOV type="complex" size="1 1">
        <value output="Hz" input="Hz">1.4507423e-04 0.0000000e+00</value>
      </T.RESIDCOV>
    </Period>
    <Period value="5.321700000e+01" units="secs">
      <Z type="complex" size="2 2" units="[mV/km]/[nT]">
        <value name="Zxx" output="Ex" input="Hx">1.2709462e-01 1.6123544e-01</value>
        <value name="Zxy" output="Ex" input="Hy">2.3405933e+00 1.9155175e+00</value>
        <value name="Zyx" output="Ey" input="Hx">-3.9443738e+00 -4.2060302e+00</value>
        <value name="Zyy" output="Ey" input="Hy">-3.7781399e-02 5.0039982e-02</value>
      </Z>
      <Z.VAR type="real" size="2 2">
        <value name="Zxx" output="Ex" input="Hx">3.1848781e-03</value>
        <value name="Zxy" output="Ex" input="Hy">4.6887715e-03</value>
        <value name="Zyx" output="Ey" input="Hx">5.1026416e-03</value>
        <value name="Zyy" output="Ey" input="Hy">3.7500338e-03</value>
      </Z.VAR>
      <Z.INVSIGCOV type="complex" size="2 2">
        <value output="Hx" input="Hx">9.4898458e-01 0.0000000e+00</value>
        <value output="Hx" input="Hy">1.3967879e-01 2.8152877e-01</value>
        <value output="Hy" input="Hx">1.3967879e-01 -2.8152877e-01</value>
        <value output="Hy" input="Hy">1.0537579e+00 0.0000000e+00</value>
      </Z.INVSIGCOV>
      <Z.RESIDCOV type="complex" size="2 2">
        <value output="Ex" input="Ex">3.8643454e-03 0.0000000e+00</value>
        <value output="Ex" input="Ey">-2.9012108e-04 -6.5738707e-04</value>
        <value output="Ey" input="Ex">-2.9012108e-04 6.5738707e-04</value>
        <value output="Ey" input="Ey">4.3743660e-03 0.0000000e+00</value>
      </Z.RESIDCOV>
      <T type="complex" size="1 2" units="[]">
        <value name="Tx" output="Hz" input="Hx">2.0290179e-01 -9.0130024e-03</value>
        <value name="Ty" output="Hz" input="Hy">-4.4231325e-02 -7.6805618e-02</value>
      </T>
      <T.VAR type="real" size="1 2">
        <value name="Tx" output="Hz" input="Hx">1.3097071e-04</value>
        <value name="Ty" output="Hz" input="Hy">2.1973409e-04</value>
      </T.VAR>
      <T.INVSIGCOV type="complex" size="2 2">
        <value output="Hx" input="Hx">9.4898458e-01 0.0000000e+00</value>
        <value output="Hx" input="Hy">1.3967879e-01 2.8152877e-01</value>
        <value output="Hy" input="Hx">1.3967879e-01 -2.8152877e-01</value>
        <value output="Hy" input="Hy">1.0537579e+00 0.0000000e+00</value>
      </T.INVSIGCOV>
      <T.RESIDCOV type="complex" size="1 1">
        <value output="Hz" input="Hz">1.6964295e-04 0.0000000e+00</value>
      </T.RESIDCOV>
    </Period>
  </Data>
  <PeriodRange min="7.3" max="53.217" />
  <MtfastRecord>{"mtfast_record": 1,
"written_by": "mtfast 0.1.0",
"site": {"name": "S01", "latitude": -28.50111, "longitude": 134.47621, "elevation": 219.5, "declination": 5.25},
"history": {"version": "0.1.0", "method": "remote", "start": "2024-05-10T00:00:00", "end": "2024-05-24T00:00:00", "remotes": ["BOU"], "inputs": {"S01": ["S01/day 1.TXT"], "BOU": ["magnetics/bou.sec.gz"]}, "settings": {"robust": true, "min_period": 5.0, "taper": "hann"}},
"warnings": ["a period of 437 s is missing in ex"],
"period": [7.3, 19.71, 53.217000000000006],
"stored_rotation": [0.0, 0.0, 0.0],
"rotation": [10.0, 20.0, 30.0],
"flags": ["", "", "few windows; low coherency"],
"quality": {"ex": {"coherency": [0.99, 0.895, 0.8], "used": [1000, 500, 333], "downweighted": [111, 55, 37], "dropped": [50, 25, 16], "missing": [20, 10, 6], "repaired": [10, 5, 3]}, "ey": {"coherency": [0.99, 0.895, 0.8], "used": [1000, 500, 333], "downweighted": [111, 55, 37], "dropped": [50, 25, 16], "missing": [20, 10, 6], "repaired": [10, 5, 3]}, "hz": {"coherency": [0.99, 0.895, 0.8], "used": [1000, 500, 333], "downweighted": [111, 55, 37], "dropped": [50, 25, 16], "missing": [20, 10, 6], "repaired": [10, 5, 3]}},
"z_cov": [0.032436956, -1.4428408e-18, 0.0071952132, 0.00069505237, 0.040067169, -9.7329286e-19, 0.0015410792, 0.011715593, 0.00693856, 0.018577263, 0.039855557, 9.8266854e-19, 0.0050163617, -0.0039439919, -0.012650551, 0.022023643, 0.002670959, 0.010650346, 0.038000838, 5.8707002e-19, 0.014433799, -1.7333054e-20, -0.0012091889, -0.0017452353, 0.017844984, -1.0624903e-19, -0.009129503, 0.001140681, 0.0043878877, -0.0001263863, 0.014997198, -7.4054127e-20, -0.002272107, -0.0021689414, -0.002322515, -6.4176504e-05, 0.0042005142, 0.0016479724, 0.016735421, 9.0843899e-20, 0.0031848781, -3.3962867e-20, 0.0010705525, -0.0010688369, 0.0046887715, -7.8453329e-20, -0.00013855405, 0.0013314637, -0.00027259718, -0.0014457139, 0.0051026416, 5.1893152e-22, 0.00053874165, -0.00066413322, -0.00044766141, -4.4025313e-05, 0.00060136289, -0.0014831703, 0.0037500338, -2.7880049e-20],
"tipper_cov": [0.00021017503, -1.3533176e-21, -3.7930129e-05, 5.0704974e-05, 0.00013812019, 6.5652212e-22, 0.0001538539, -4.4213487e-21, 6.0951446e-06, 8.2838629e-05, 0.00013679557, 3.3938944e-22, 0.00013097071, 1.8670826e-21, 7.6826803e-07, -3.8837624e-05, 0.00021973409, 1.0713603e-21],
"interstation": [1.0024387, 0.017031158, -0.028546619, 0.029812927, 0.0084435072, -0.029658436, 0.97, 0.0055071362, 0.98446291, -0.0003303298, -0.0066620759, -0.027195418, -0.020092291, 0.013877726, 1.0250045, 0.027604592, 1.0248897, 0.0016799357, -0.019627675, -0.0084397829, -0.0056508993, -0.028788832, 0.98324404, -0.029953204],
"interstation_cov": [0.00015617314, -2.7600447e-22, 9.0390166e-05, 3.639668e-05, 0.00013548696, 1.5689718e-21, -3.7855663e-06, -5.9629278e-06, -3.9947738e-05, -2.2484074e-05, 0.00016988802, 3.7252659e-22, -1.9164954e-05, -0.00011705937, -4.3253611e-05, -5.720966e-05, -1.3848296e-05, -8.7739516e-06, 0.00015920089, -4.6171824e-22, 0.00016700557, -1.1114624e-21, -3.2439289e-05, -7.3155935e-05, 0.00012766405, -5.8200513e-22, 1.8902438e-05, 1.7449034e-05, -1.1046668e-05, -3.1038761e-05, 0.00012771881, -8.0401844e-22, -3.3679482e-05, -2.7225204e-05, 5.1077963e-05, 8.5103658e-06, -5.6648145e-05, 1.0029739e-05, 0.00011268129, 3.3275777e-22, 0.00012797355, 4.1956002e-21, -1.9704257e-05, 4.4583663e-05, 8.4873871e-05, -3.1561723e-21, 5.8005392e-05, -1.5650171e-05, -2.9474496e-05, -9.9195361e-06, 0.00012883674, 3.3473604e-22, -6.7180128e-06, 1.6390234e-05, -4.0307885e-06, -1.6341706e-05, 4.7927777e-05, 2.5406801e-05, 0.00016776169, -1.6470158e-21],
"quasi_impedance": [1.1523567, 1.0940933, 5.8647311, 6.2528582, -10.371754, -11.334665, 0.13482931, -0.67408426, 0.24019273, 1.0768425, 3.5638856, 3.8284199, -7.0234474, -6.4415315, -0.50711285, 0.13816003, 0.12963651, 0.16446014, 2.3874052, 1.9538279, -4.0232613, -4.2901508, -0.038537027, 0.051040782],
"quasi_impedance_cov": [0.063108631, -1.160198e-19, -0.0044812482, 0.018444267, 0.09614948, 7.7942485e-19, -0.0057098784, 0.022758544, 0.024060185, 0.0088980493, 0.066358758, 1.3192748e-18, 0.012794968, -0.024114658, -0.02092451, 0.0057787369, 6.1819452e-05, 0.02439021, 0.093187946, -9.7827429e-19, 0.032258549, 2.852559e-19, 0.00821777, 0.0029788622, 0.026083528, -4.3870268e-21, -0.011087468, -0.0084467553, 0.0046842112, 0.0063099355, 0.029144584, -1.0912598e-20, 0.0012055337, 0.0082141142, -0.00065886171, 0.0040377798, 0.001657775, -0.0055341489, 0.025821177, 2.535857e-19, 0.010272153, 9.1398245e-21, 0.0031893465, -0.00066727774, 0.01130918, 1.1152669e-20, -0.002041856, -0.0011184532, 0.0012465507, -0.00057488633, 0.013005732, -1.5897776e-19, 0.00046613706, -0.00016041931, -0.0035365066, -0.00035160948, -0.0020479406, 0.0030645852, 0.01100818, -1.9038435e-19]}</MtfastRecord>
</EM_TF>
